"""Previewing an activation, and confirming it."""

import re
import secrets
from datetime import date, datetime
from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel

from dashboards.console import previews, windows
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit, Visit
from gateway.api.schemas.activations import ActivationIn
from gateway.api.schemas.fields import Code, Line
from gateway.rules.access import Role
from gateway.rules.errors import InvalidError
from gateway.rules.orders import ActivationKind
from gateway.rules.periods import ALWAYS, MINUTE, Period, iso
from gateway.rules.shifts import earliest_start
from gateway.services import activations, stress_hours
from gateway.store.database import Row

router = page_router()

MENU = (MenuEntry(110, "/activate", "Activate", "Activar", [Role.OPERATOR]),)

_STRETCHES_SHOWN = 5


class Form(BaseModel):
    """With a `draft` it asks for a preview; without, it only fills in the fields.

    The draft is the Idempotency-Key. It stays in the address through every edit, so that no
    page in the browser's history can issue a second time.
    """

    draft: Code | None = None
    need_mw: previews.Mw | None = None
    units: str = ""
    day: date | None = None
    start: Line | None = None
    end: Line | None = None
    shift_minutes: int | None = None
    kind: ActivationKind = ActivationKind.REAL
    reason: str | None = None
    allow_partial: bool = False


@router.get("/activate")
async def activate(visit: TheVisit, form: Annotated[Form, Query()]) -> Response:
    visit.caller.require(Role.OPERATOR)
    parameters = visit.gateway.parameters
    earliest = earliest_start(visit.now, parameters)
    calendar = await stress_hours.search(visit.gateway, Period(earliest, ALWAYS.end))
    legal = windows.legal(calendar, earliest, parameters.min_duration)[:_STRETCHES_SHOWN]

    day, start, end = _shortest(visit, legal[0].start if legal else earliest)
    day, start, end = form.day or day, form.start or start, form.end or end
    preview = refusal = issued_id = None
    if form.draft:
        issued_id = await activations.issued_under(visit.gateway, visit.caller, form.draft)
        if issued_id is None:
            try:
                preview = await _preview(visit, form, windows.read(day, start, end))
            except InvalidError as error:
                refusal = error

    return visit.page(
        "activations/activate.html",
        form=form,
        draft=form.draft or secrets.token_hex(16),
        day=day,
        start=start,
        end=end,
        starts=windows.starts(day),
        ends=windows.ends(day),
        shift_lengths=range(parameters.min_duration // MINUTE, 361, 15),
        parameters=parameters,
        earliest=earliest,
        stretches={stretch: _shortest(visit, stretch.start) for stretch in legal},
        preview=preview,
        refusal=refusal,
        issued_id=issued_id,
    )


def _shortest(visit: Visit, start: datetime) -> tuple[date, str, str]:
    return windows.write(Period(start, start + visit.gateway.parameters.min_duration))


async def _preview(visit: Visit, form: Form, window: Period) -> Row:
    units = re.findall(r"[^\s,;]+", form.units)
    if (form.need_mw is None) == (not units):
        raise InvalidError("need_or_units", "The form has both, or neither.")
    body = previews.dry_run(
        ActivationIn,
        start=iso(window.start),
        end=iso(window.end),
        need_kw=previews.as_kw(form.need_mw),
        units=units or None,
        **form.model_dump(include={"shift_minutes", "kind", "reason", "allow_partial"}),
    )
    call = body.to_call()
    planned = await activations.issue(visit.gateway, visit.caller, call, body.options, None)
    return previews.shown(body, planned)
