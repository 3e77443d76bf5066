"""Activations: the list, one as it unfolds, and the queue."""

from datetime import date

from fastapi import Response

from dashboards.console.listing import ROWS, ById, NewestFirst, days
from dashboards.console.timeline import Timeline
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.activations import activations
from gateway.activations.records import OrderView
from gateway.api.dependencies import Id
from gateway.api.schemas.fields import Line
from gateway.capacity.ordering import queue
from gateway.monitoring import situation
from gateway.orders.rules.orders import ActivationKind, Phase

router = page_router()

MENU = (MenuEntry(120, "/activations", "Activations"), MenuEntry(140, "/queue", "Queue"))


@router.get("/activations")
async def list_activations(
    visit: TheVisit, page: NewestFirst, day: date | None = None, kind: ActivationKind | None = None
) -> Response:
    found, tallies = await activations.summaries(
        visit.gateway, visit.caller, page, days(day, day), kind
    )
    return visit.page(
        "activations/list.html",
        listing=page.of(found, "id"),
        pmax_kw=await situation.pmax_kw(visit.gateway, visit.caller, list(tallies)),
        tallies=tallies,
        day=day,
        kind=kind,
    )


@router.get("/activations/{activation_id}")
async def show_activation(visit: TheVisit, activation_id: Id, unit: Line | None = None) -> Response:
    activation = await activations.get(visit.gateway, visit.caller, activation_id, brief=True)
    wanted = (unit or "").strip().lower()
    matching = [order for order in activation.orders if wanted in order.unit.lower()]
    shown = {order.id for order in sorted(matching, key=_urgency)[:ROWS]}
    listed = [order for order in matching if order.id in shown]
    return visit.page(
        "activations/activation.html",
        activation=activation,
        timeline=Timeline.of(activation),
        orders=await activations.with_site_counts(visit.gateway, listed),
        orders_left_out=len(matching) - len(shown),
        unit=unit,
        is_searchable=unit is not None or len(activation.orders) > ROWS,
    )


@router.get("/queue")
async def queue_page(visit: TheVisit, page: ById) -> Response:
    found = await queue.search(visit.gateway, visit.caller, page)
    return visit.page("activations/queue.html", listing=page.of(found, "position"))


def _urgency(order: OrderView) -> tuple[bool, ...]:
    """Rank an order, to keep the most urgent when they do not all fit."""
    return (
        not order.at_risk,
        order.verification["verdict"] not in ("failed", "unverifiable"),
        order.phase is Phase.ENDED,
        order.acknowledged_at is not None,
    )
