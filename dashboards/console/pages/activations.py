"""Activations: the list, one as it unfolds, the preview of an amendment, and the queue."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from dashboards.console import previews
from dashboards.console.listing import ROWS, ById, NewestFirst, days
from dashboards.console.timeline import Timeline
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from gateway.activations import activations, amendments
from gateway.activations.records import OrderView
from gateway.activations.rules.activations import earliest_start
from gateway.activations.rules.amendments import Amendment
from gateway.api.dependencies import Id
from gateway.api.schemas.activations import AmendmentIn
from gateway.api.schemas.fields import Instant, Line
from gateway.capacity.ordering import queue
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import QUARTER, Period, iso
from gateway.monitoring import situation
from gateway.orders.rules.orders import ActivationKind, Phase
from gateway.service_names import Service

router = page_router()

MENU = (MenuEntry(120, "/activations", "Activations"), MenuEntry(140, "/queue", "Queue"))

_LONGEST_EXTENSION = timedelta(hours=12)


class Form(BaseModel):
    need_mw: previews.Mw | None = None
    end: Instant | None = None
    reason: str | None = None
    allow_partial: bool = False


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


@router.get("/activations/{activation_id}/amend")
async def amend(visit: TheVisit, activation_id: Id, form: Annotated[Form, Query()]) -> Response:
    return await _amendment_page(visit, activation_id, form, is_replacement=False)


@router.get("/activations/{activation_id}/replace")
async def replace(visit: TheVisit, activation_id: Id, form: Annotated[Form, Query()]) -> Response:
    form = Form(reason=form.reason, allow_partial=form.allow_partial)
    return await _amendment_page(visit, activation_id, form, is_replacement=True)


@router.get("/queue")
async def queue_page(visit: TheVisit, page: ById) -> Response:
    found = await queue.search(visit.gateway, visit.caller, page)
    return visit.page("activations/queue.html", listing=page.of(found, "position"))


async def _amendment_page(
    visit: Visit, activation_id: int, form: Form, *, is_replacement: bool
) -> Response:
    visit.caller.require(Role.OPERATOR)
    activation = await activations.get(visit.gateway, visit.caller, activation_id, brief=True)
    if activation.service == Service.INTERRUPTIBILITY:
        return RedirectResponse(f"/activations/{activation_id}", 303)  # it cannot be amended
    preview = refusal = None
    if is_replacement or form.need_mw or form.end:
        try:
            preview = await _preview(visit, activation_id, form)
        except (InvalidError, ConflictError) as error:
            refusal = error
    after = max(activation.start, visit.now)
    reach = Period(after, max(after, activation.end) + _LONGEST_EXTENSION)
    ends = (quarter + QUARTER for quarter in reach.quarters())
    return visit.page(
        "activations/amend.html",
        activation=activation,
        form=form,
        is_replacement=is_replacement,
        ends={iso(end): visit.wording.moment(end) for end in ends},
        end=form.end and iso(form.end),
        earliest=earliest_start(visit.now, visit.gateway.order_settings),
        preview=preview,
        refusal=refusal,
    )


async def _preview(visit: Visit, activation_id: int, form: Form) -> Row:
    body = previews.dry_run(
        AmendmentIn,
        need_kw=previews.as_kw(form.need_mw),
        end=form.end and iso(form.end),
        reason=form.reason,
        allow_partial=form.allow_partial,
    )
    amendment = Amendment(body.need_kw, body.end)
    planned = await amendments.amend(
        visit.gateway, visit.caller, activation_id, amendment, body.options, body.reason
    )
    return await previews.page_values(visit, body, planned)


def _urgency(order: OrderView) -> tuple[bool, ...]:
    """Rank an order, to keep the most urgent when they do not all fit."""
    return (
        not order.at_risk,
        order.verification["verdict"] not in ("failed", "unverifiable"),
        order.phase is Phase.ENDED,
        order.acknowledged_at is not None,
    )
