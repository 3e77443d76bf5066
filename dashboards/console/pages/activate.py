"""Previewing an activation of either service, and confirming it."""

import secrets
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import BaseModel

from dashboards.console import previews, windows
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from gateway.activations import activations
from gateway.activations.rules.activations import earliest_start
from gateway.api.schemas.activations import ActivationIn, BalancingIn
from gateway.api.schemas.fields import Code, Kw, Line, Money
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.core.errors import InvalidError
from gateway.core.periods import ALWAYS, MINUTE, Period, iso
from gateway.interruptibility.contracts import overview
from gateway.interruptibility.contracts.rules.presets import MOST_ORDER_MINUTES
from gateway.interruptibility.ordering.rules import requests
from gateway.orders.rules.duties import Option, Use
from gateway.orders.rules.orders import ActivationKind
from gateway.registry import units as unit_service
from gateway.schedules import stress_hours
from gateway.service_names import Service

router = page_router()

MENU = (MenuEntry(110, "/activate", "Activate", [Role.OPERATOR]),)

_STRETCHES_SHOWN = 5


class Form(BaseModel):
    """The fields that both services share. Only with a `draft` is a preview asked for.

    The draft is the Idempotency-Key. It stays in the address through every edit, so that no
    page in the browser's history can issue a second time.
    """

    draft: Code | None = None
    need_mw: previews.Mw | None = None
    units: str = ""
    exclude: str = ""
    zone: Line | None = None
    day: date | None = None
    start: Line | None = None
    reason: str | None = None
    allow_partial: bool = False


class CapacityForm(Form):
    end: Line | None = None
    shift_minutes: int | None = None
    kind: ActivationKind = ActivationKind.REAL


class InterruptionForm(Form):
    """An interruption's fields. With no `start`, it begins as soon as its option allows."""

    option: Option = Option.A
    minutes: int = MOST_ORDER_MINUTES
    distributor: Line | None = None
    use: Use = Use.TECHNICAL
    upward_need_mwh: Kw | None = None
    tertiary_need_mwh: Kw | None = None
    cost_without_eur: Money | None = None
    cost_with_eur: Money | None = None


@router.get("/activate")
async def activate(visit: TheVisit, form: Annotated[CapacityForm, Query()]) -> Response:
    visit.caller.require(Role.OPERATOR)
    parameters = visit.gateway.order_settings
    earliest = earliest_start(visit.now, parameters)
    calendar = await stress_hours.search(visit.gateway, Period(earliest, ALWAYS.end))
    usable = windows.usable_stretches(calendar, earliest, parameters.min_duration)
    zones = await unit_service.zones(visit.gateway, visit.caller)

    day, start, end = _shortest_window(visit, usable[0].start if usable else earliest)
    day, start, end = form.day or day, form.start or start, form.end or end
    return await _page(
        visit,
        Service.CAPACITY,
        form,
        lambda: _reduction_terms(form, windows.from_fields(day, start, end)),
        day=day,
        start=start,
        end=end,
        starts=windows.starts(day),
        ends=windows.ends(day),
        shift_lengths=range(parameters.min_duration // MINUTE, 361, 15),
        zones={zone: zone for zone in (*zones, form.zone) if zone},
        earliest=earliest,
        stretches={each: _shortest_window(visit, each.start) for each in usable[:_STRETCHES_SHOWN]},
    )


@router.get("/activate/interruption")
async def interrupt(visit: TheVisit, form: Annotated[InterruptionForm, Query()]) -> Response:
    known = await overview.read(visit.gateway, visit.caller)
    return await _page(
        visit,
        Service.INTERRUPTIBILITY,
        form,
        lambda: _interruption_terms(form, visit.today),
        day=form.day or visit.today,
        overview=known,
        zones={zone: zone for zone in (*known.zones, form.zone) if zone},
        distributors={name: name for name in (*known.distributors, form.distributor) if name},
        earliest={option: requests.earliest_start(option, visit.now) for option in Option},
    )


async def _page(
    visit: Visit, service: Service, form: Form, terms: Callable[[], Row], **values: Any
) -> Response:
    """Show the form and its preview. `terms` reads this service's own fields, or refuses them."""
    preview = refusal = issued_id = None
    if form.draft:
        issued_id = await activations.issued_under(visit.gateway, visit.caller, form.draft)
        if issued_id is None:
            try:
                preview = await _preview(visit, form, terms() | {"service": service})
            except InvalidError as error:
                refusal = error
    return visit.page(
        f"activations/{service}.html",
        service=service,
        form=form,
        draft=form.draft or secrets.token_hex(16),
        preview=preview,
        refusal=refusal,
        issued_id=issued_id,
        **values,
    )


async def _preview(visit: Visit, form: Form, terms: Row) -> Row:
    units = previews.split_codes(form.units)
    if (form.need_mw is None) == (units is None):
        raise InvalidError("need_or_units.form_has_both_or_neither")
    if units and (form.zone or form.exclude or terms.get("distributor")):
        raise InvalidError("zone_or_units.form_has_both")
    body = previews.dry_run(
        ActivationIn,
        need_kw=previews.as_kw(form.need_mw),
        units=units,
        exclude=previews.split_codes(form.exclude),
        zone=form.zone,
        reason=form.reason,
        allow_partial=form.allow_partial,
        **terms,
    )
    call = body.to_request()
    planned = await activations.issue(visit.gateway, visit.caller, call, body.options, None)
    return await previews.page_values(visit, body, planned)


def _shortest_window(visit: Visit, start: datetime) -> tuple[date, str, str]:
    return windows.to_fields(Period(start, start + visit.gateway.order_settings.min_duration))


def _reduction_terms(form: CapacityForm, window: Period) -> Row:
    span = {"start": iso(window.start), "end": iso(window.end)}
    return span | form.model_dump(include={"shift_minutes", "kind"})


def _interruption_terms(form: InterruptionForm, today: date) -> Row:
    day = form.day or today
    if day > today and not form.start:
        raise InvalidError("start_missing.on_later_day")
    terms = form.model_dump(include={"option", "minutes", "distributor", "use"})
    terms["start"] = form.start and iso(windows.parse_time("start", day, form.start))
    if form.use is Use.TECHNICAL:
        is_long = form.minutes > MOST_ORDER_MINUTES
        return terms | {"shift_minutes": MOST_ORDER_MINUTES if is_long else None}
    if form.zone or form.distributor or form.units or form.exclude:
        raise InvalidError("economic_in_turn.form_picks_units")
    if form.minutes > MOST_ORDER_MINUTES:
        raise InvalidError("crosses_hour.form_too_long")
    balancing = form.model_dump(include=set(BalancingIn.model_fields))
    if None in balancing.values():
        raise InvalidError("balancing_missing.form_incomplete")
    return terms | {"balancing": balancing}
