"""Availability over the stress hours: every unit's, one unit's hours, and an hour's sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from fastapi import Query, Response

from dashboards.console import charts
from dashboards.console.listing import ByCode
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from dashboards.console.wording import Wording, madrid_time
from gateway.api.schemas.capacity.availability import TheFilter, Year
from gateway.api.schemas.fields import Code, Instant
from gateway.capacity.availability import views
from gateway.core.database.connections import Page, Row
from gateway.core.errors import NotFoundError
from gateway.core.periods import HOUR, Period
from gateway.schedules import unavailabilities

router = page_router()

MENU = (MenuEntry(330, "/availability", "Availability"),)


@router.get("/availability")
async def availability_list(visit: TheVisit, page: ByCode, where: TheFilter) -> Response:
    where = replace(where, year=where.year or visit.today.year)
    found = await views.search(visit.gateway, visit.caller, page, where)
    return visit.page("availability/list.html", units=page.of(found, "unit"), where=where)


@router.get("/availability/{code}")
async def availability_page(
    visit: TheVisit,
    code: Code,
    year: Year = None,
    month: Annotated[int | None, Query(ge=1, le=12)] = None,
) -> Response:
    unit = await views.of_unit(visit.gateway, visit.caller, code, year)
    months: dict[int, list[Row]] = {}
    for hour in unit["hours"]:
        months.setdefault(madrid_time(hour["start"]).month, []).append(hour)
    month = month or max(months, default=None)
    return visit.page(
        "availability/unit.html",
        unit=unit,
        months=months,
        month=month,
        outages=await _outages(visit, code, months.get(month or 0, [])),
        chart=_chart([hour for hour in unit["hours"] if hour["counted"]], visit.wording),
        factor=visit.gateway.settlement_settings.availability_penalty_factor,
    )


@router.get("/availability/{code}/sites")
async def hour_page(
    visit: TheVisit, code: Code, page: ByCode, hour: Instant, unknown: bool = False
) -> Response:
    found = await views.sites_in_hour(
        visit.gateway, visit.caller, code, hour, page, unknown=unknown
    )
    return visit.page(
        "availability/hour.html",
        sites=page.of(found, "site"),
        code=code,
        start=madrid_time(hour),
        end=hour + HOUR,
        unknown=unknown,
    )


async def _outages(visit: Visit, code: str, hours: Sequence[Row]) -> list[Row]:
    """Return the unavailabilities that lower these hours. A former holder sees none."""
    if not (ids := {each for hour in hours for each in hour["unavailabilities"]}):
        return []
    window = Period(hours[0]["start"], hours[-1]["end"])
    try:
        found = await unavailabilities.search(visit.gateway, visit.caller, code, Page(), window)
    except NotFoundError:
        return []
    return [each for each in found if each["id"] in ids]


def _chart(hours: Sequence[Row], wording: Wording) -> charts.Chart | None:
    """Chart the stress hours side by side, without the time between them."""
    if not hours:
        return None
    t = wording.t
    means: list[tuple[float, float | None]] = []
    total_kwh, known = 0.0, 0
    for n, hour in enumerate(hours):
        if hour["available_kw"] is not None:
            total_kwh, known = total_kwh + hour["available_kw"], known + 1
        means.append((n + 0.5, total_kwh / known if known else None))

    def levels(label: str, style: charts.Style, name: str) -> charts.Series:
        return charts.steps(label, style, ((n, n + 1, h[name]) for n, h in enumerate(hours)))

    unknown = [n for n, hour in enumerate(hours) if hour["available_kw"] is None]
    powers = (hour[name] for hour in hours for name in ("available_kw", "firm_kw"))
    y = charts.number_axis(powers, "MW", wording, 1000)
    gaps = ((n, n + 1, y.low, y.high) for n in unknown)
    series = [
        charts.areas(t("Unknown"), "band", gaps),
        levels(t("Each hour"), "reference", "available_kw"),
        levels(t("Firm power"), "limit", "firm_kw"),
        charts.curve(t("Mean so far"), "main", means),
    ]
    return charts.plot(_hours_axis(hours, wording), y, series, width=1200, height=280)


def _hours_axis(hours: Sequence[Row], wording: Wording) -> charts.Axis:
    """Make an axis with a tick for each month, unless its name would touch the one before."""
    ticks: list[charts.Tick] = []
    months = [madrid_time(hour["start"]).month for hour in hours]
    for month in dict.fromkeys(months):
        at = months.index(month)
        if not ticks or at - ticks[-1].at > len(hours) / 30:
            ticks.append(charts.Tick(at, wording.month(month)[:3]))
    return charts.Axis(0, len(hours), ticks, wording.t("Stress hours, in order"))
