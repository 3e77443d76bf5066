"""Previewing an amendment of an activation, or the replacement of what a shift lacks."""

from datetime import datetime, timedelta
from decimal import Decimal
from math import ceil
from typing import Annotated
from urllib.parse import urlencode

from fastapi import Query, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from dashboards.console import previews
from dashboards.console.visit import TheVisit, Visit, page_router
from gateway.activations import activations, amendments
from gateway.activations.records import ActivationView, ShiftView
from gateway.activations.rules.activations import earliest_start
from gateway.api.dependencies import Id
from gateway.api.schemas.activations import AmendmentIn
from gateway.api.schemas.fields import Instant
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import MADRID, MINUTE, QUARTER, Period, iso
from gateway.orders.rules.duties import Option
from gateway.orders.rules.orders import Status
from gateway.service_names import Service

router = page_router()

_LONGEST_EXTENSION = timedelta(hours=12)
_LEAST_MINUTES = 10  # which always hold a five-minute period of the clock


class Form(BaseModel):
    need_mw: previews.Mw | None = None
    end: Instant | None = None
    shift: int | None = None
    exclude: str = ""
    readmit: str = ""
    reason: str | None = None
    allow_partial: bool = False


@router.get("/activations/{activation_id}/amend")
async def amend(visit: TheVisit, activation_id: Id, form: Annotated[Form, Query()]) -> Response:
    activation = await _activation(visit, activation_id)
    if activation.service == Service.INTERRUPTIBILITY:
        return RedirectResponse(f"/activations/{activation_id}", 303)  # it cannot be amended
    return await _page(visit, activation_id, activation, form, is_replacement=False)


@router.get("/activations/{activation_id}/replace")
async def replace(visit: TheVisit, activation_id: Id, form: Annotated[Form, Query()]) -> Response:
    """Open the replacement of what a shift lacks, in either service. Every link to one comes here.

    `?shift=N` takes one shift, such as an order's own; without it, every shift is taken. A
    reduction is previewed at once. An interruption cannot be amended, so this leads to the form
    for another, filled in; a reduction past its notice offers that form. `need_mw` gives it the
    power that is missing, where the caller knows better than the orders do.
    """
    activation = await _activation(visit, activation_id)
    others_url = _interruption_url(visit, activation, form)
    if activation.service == Service.INTERRUPTIBILITY:
        return RedirectResponse(others_url or f"/activations/{activation_id}", 303)
    form = form.model_copy(update={"need_mw": None, "end": None})
    return await _page(
        visit, activation_id, activation, form, is_replacement=True, others_url=others_url
    )


async def _activation(visit: Visit, activation_id: int) -> ActivationView:
    visit.caller.require(Role.OPERATOR)
    return await activations.get(visit.gateway, visit.caller, activation_id, brief=True)


async def _page(
    visit: Visit,
    activation_id: int,
    activation: ActivationView,
    form: Form,
    *,
    is_replacement: bool,
    others_url: str | None = None,
) -> Response:
    preview = refusal = None
    if is_replacement or form.need_mw or form.end or form.exclude or form.readmit:
        try:
            preview = await _preview(visit, activation_id, form)
        except (InvalidError, ConflictError) as error:
            refusal = error
    after = max(activation.start, visit.now)
    reach = Period(after, max(after, activation.end) + _LONGEST_EXTENSION)
    ends = (quarter + QUARTER for quarter in reach.quarters())
    shifts = _open(activation, visit.now)
    return visit.page(
        "activations/amend.html",
        activation=activation,
        form=form,
        is_replacement=is_replacement,
        others_url=others_url,
        shifts={each.number: visit.wording.hours(each.start, each.end) for each in shifts},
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
        exclude=previews.split_codes(form.exclude),
        readmit=previews.split_codes(form.readmit),
        **form.model_dump(include={"shift", "reason", "allow_partial"}),
    )
    planned = await amendments.amend(
        visit.gateway, visit.caller, activation_id, body.to_amendment(), body.options, body.reason
    )
    return await previews.page_values(visit, body, planned)


def _open(activation: ActivationView, now: datetime) -> list[ShiftView]:
    return [shift for shift in activation.shifts if not shift.dropped and now < shift.end]


def _interruption_url(visit: Visit, activation: ActivationView, form: Form) -> str | None:
    """Return the form that interrupts others, for the time left of the first shift that is short.

    The units that were kept out of the activation, or withdrawn from the shift, stay out.
    """
    shifts = [each for each in _open(activation, visit.now) if form.shift in (None, each.number)]
    if not shifts:
        return None
    shift = min(shifts, key=lambda each: _missing_kw(each) == 0)
    own = (order for order in activation.orders if order.shift == shift.number)
    withdrawn = [order.unit for order in own if order.status is not Status.ISSUED]
    fields = {
        "need_mw": form.need_mw or f"{ceil(_missing_kw(shift)) / 1000 or ''}",
        "option": activation.terms.get("option") if visit.now < shift.replace_by else Option.A,
        "minutes": max(ceil((shift.end - max(shift.start, visit.now)) / MINUTE), _LEAST_MINUTES),
        "zone": activation.terms.get("zone"),
        "distributor": activation.terms.get("distributor"),
        "exclude": ", ".join(dict.fromkeys([*(activation.exclude or ()), *withdrawn])),
    }
    if visit.now < shift.start:
        day = shift.start.astimezone(MADRID).date()
        fields |= {"day": day, "start": visit.wording.time(shift.start)}
    return "/activate/interruption?" + urlencode({k: v for k, v in fields.items() if v})


def _missing_kw(shift: ShiftView) -> Decimal:
    return max(Decimal(0), (shift.need_kw or 0) - shift.cover_kw)
