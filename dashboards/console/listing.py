"""Pages of a table, and the days that filter it."""

from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated

from fastapi import Depends

from gateway.api import paging
from gateway.api.paging import Pager
from gateway.core.errors import InvalidError
from gateway.core.periods import ALWAYS, EARLIEST, LATEST, MADRID, Period

ROWS = 100


async def _by_code(page: paging.ByCode) -> Pager:
    return replace(page, limit=min(page.limit, ROWS))


async def _by_id(page: paging.ById) -> Pager:
    return replace(page, limit=min(page.limit, ROWS))


async def _newest_first(page: paging.ById) -> Pager:
    return replace(page, limit=min(page.limit, ROWS), newest_first=True)


ByCode = Annotated[Pager, Depends(_by_code)]
ById = Annotated[Pager, Depends(_by_id)]
NewestFirst = Annotated[Pager, Depends(_newest_first)]


def days(first: date | None, last: date | None) -> Period:
    """Return whole days in Madrid, `first` and `last` included. None leaves that side open."""
    if any(day and not EARLIEST.year <= day.year < LATEST.year for day in (first, last)):
        raise InvalidError(
            "invalid_request.day_out_of_range", first=EARLIEST.year, last=LATEST.year
        )
    return Period(
        _midnight(first) if first else ALWAYS.start,
        _midnight(last + timedelta(days=1)) if last else ALWAYS.end,
    )


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), MADRID).astimezone(UTC)
