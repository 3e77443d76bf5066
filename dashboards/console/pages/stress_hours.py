"""The calendar of stress hours, laid out by Madrid's days and clock hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, NamedTuple

from fastapi import Query, Response

from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.core.periods import ALWAYS, EARLIEST, HOUR, LATEST, MADRID, Period, madrid_year, merge
from gateway.schedules import stress_hours

router = page_router()

MENU = (MenuEntry(240, "/stress-hours", "Stress hours"),)

_COMING_SHOWN = 12


class Block(NamedTuple):
    """Consecutive stress hours, within one day."""

    day: date
    first_hour: int
    end_hour: int
    period: Period


@dataclass(frozen=True, slots=True)
class Month:
    first: date
    days: int  # those with stress hours
    hours: int


def blocks(periods: Sequence[Period]) -> list[Block]:
    found: list[Block] = []
    for stretch in merge(periods):
        by_day: dict[date, list[datetime]] = {}
        for n in range(stretch.length // HOUR):
            start = stretch.start + n * HOUR
            by_day.setdefault(start.astimezone(MADRID).date(), []).append(start)
        for day, starts in by_day.items():
            first, last = (start.astimezone(MADRID).hour for start in (starts[0], starts[-1]))
            found.append(Block(day, first, last + 1, Period(starts[0], starts[-1] + HOUR)))
    return found


def months(year: int, laid_out: Sequence[Block]) -> list[Month]:
    found = []
    for number in range(1, 13):
        own = [block for block in laid_out if block.day.month == number]
        hours = sum(block.period.length // HOUR for block in own)
        found.append(Month(date(year, number, 1), len({block.day for block in own}), hours))
    return found


@router.get("/stress-hours")
async def calendar(
    visit: TheVisit, year: Annotated[int | None, Query(ge=EARLIEST.year, lt=LATEST.year)] = None
) -> Response:
    year = year or visit.today.year
    whole_year = madrid_year(year)
    periods = await stress_hours.search(visit.gateway, whole_year)
    coming = merge(await stress_hours.search(visit.gateway, Period(visit.now, ALWAYS.end)))
    laid_out = blocks(periods)
    total_hours = sum(period.hours for period in periods)
    return visit.page(
        "fleet/stress_hours.html",
        year=year,
        blocks=laid_out,
        months=months(year, laid_out),
        total_hours=total_hours,
        share_percent=100 * total_hours / whole_year.hours,
        coming=coming[:_COMING_SHOWN],
    )
