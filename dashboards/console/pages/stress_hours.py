"""The calendar of stress hours."""

from typing import Annotated

from fastapi import Query, Response

from dashboards.console import stress_calendar
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from gateway.core.periods import ALWAYS, EARLIEST, LATEST, Period, madrid_year, merge
from gateway.schedules import stress_hours

router = page_router()

MENU = (MenuEntry(240, "/stress-hours", "Stress hours"),)

_COMING_SHOWN = 12


@router.get("/stress-hours")
async def calendar(
    visit: TheVisit, year: Annotated[int | None, Query(ge=EARLIEST.year, lt=LATEST.year)] = None
) -> Response:
    year = year or visit.today.year
    whole_year = madrid_year(year)
    periods = await stress_hours.search(visit.gateway, whole_year)
    coming = merge(await stress_hours.search(visit.gateway, Period(visit.now, ALWAYS.end)))
    blocks = stress_calendar.blocks(periods)
    total_hours = sum(period.hours for period in periods)
    return visit.page(
        "fleet/stress_hours.html",
        year=year,
        today=visit.today,
        blocks=blocks,
        months=stress_calendar.months(year, blocks),
        total_hours=total_hours,
        share_percent=100 * total_hours / whole_year.hours,
        coming=coming[:_COMING_SHOWN],
        parameters=visit.gateway.order_settings,
    )
