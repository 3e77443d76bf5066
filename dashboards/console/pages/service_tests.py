"""Test activations: the units that may be tested, and the tests so far."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal
from urllib.parse import urlencode

from fastapi import Response

from dashboards.console import windows
from dashboards.console.listing import ByCode, NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Line
from gateway.capacity.ordering import candidacies
from gateway.capacity.ordering.store import AttemptFilter
from gateway.core.database.connections import Row
from gateway.core.periods import ALWAYS, MINUTE, Period, ceil
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.units import UnitFilter
from gateway.schedules import stress_hours

router = page_router()

MENU = (MenuEntry(150, "/tests", "Tests"),)

_LATEST = Pager(limit=10, newest_first=True)
_CANDIDATES = 50


@router.get("/tests")
async def candidates(
    visit: TheVisit,
    page: ByCode,
    show: Literal["due", "all"] = "due",
    kind: UnitKind | None = None,
    search: Line | None = None,
) -> Response:
    asking, where = (visit.gateway, visit.caller), UnitFilter(kind=kind, search=search)
    page = replace(page, limit=min(page.limit, _CANDIDATES))
    found = await candidacies.candidates(*asking, page, where, True if show == "due" else None)
    calendar = await stress_hours.search(visit.gateway, Period(visit.now, ALWAYS.end))
    return visit.page(
        "tests/candidates.html",
        candidates=page.of(found, "unit"),
        forms={row["unit"]: _form_url(row, calendar, visit.now) for row in found if row["due"]},
        tests=_LATEST.of(await candidacies.tests(*asking, _LATEST, AttemptFilter()), "id"),
        terms=visit.gateway.settlement_settings,
        show=show,
        where=where,
    )


@router.get("/tests/history")
async def history(
    visit: TheVisit, page: NewestFirst, unit: Line | None = None, outcome: Verdict | None = None
) -> Response:
    where = AttemptFilter(unit=unit, outcome=outcome)
    found = await candidacies.tests(visit.gateway, visit.caller, page, where)
    return visit.page("tests/history.html", tests=page.of(found, "id"), where=where)


def _form_url(candidate: Row, calendar: Sequence[Period], now: datetime) -> str | None:
    """Return the address of a unit's test form, at the first time that suits, if any does."""
    length = candidate["duration_minutes"] * MINUTE
    earliest = ceil(now + candidate["notice_minutes"] * MINUTE)
    usable = windows.usable_stretches(calendar, earliest, length)
    if not usable or usable[0].start + length > candidate["test_by"]:
        return None
    day, start, end = windows.to_fields(Period(usable[0].start, usable[0].start + length))
    fields = {"kind": "test", "units": candidate["unit"], "day": day, "start": start, "end": end}
    return f"/activate?{urlencode(fields)}"
