"""Which programme counts for an hour, and whether a month's came in time.

PO 15.2, 4.1.1, and Orden IET/2013/2013, 9.6.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.core.periods import HOUR, MADRID, QUARTER, Period, ceil
from gateway.schedules.rules.programmes import ProgrammePeriod, last_programme

_QUARTER_HOURS = Decimal("0.25")


class Punctuality(StrEnum):
    ON_TIME = "on_time"
    AWAITED = "awaited"
    LATE = "late"  # complete, but only after the deadline
    OVERDUE = "overdue"


class Received(NamedTuple):
    """One period of a programme."""

    entry: ProgrammePeriod
    received_at: datetime
    frozen_until: datetime | None = None  # the end of an order that was out when it came


def deadline(instant: datetime) -> datetime:
    """Return 14:00 on the 15th of the month before `instant`. Planned outages share it."""
    before = instant.astimezone(MADRID).date().replace(day=1) - timedelta(days=1)
    return datetime(before.year, before.month, 15, 14, tzinfo=MADRID).astimezone(UTC)


def hourly_kwh(received: Sequence[Received], window: Period) -> dict[datetime, Decimal]:
    """Return the hours that have a programme throughout, from periods in order of receipt.

    A programme counts only for the hours that begin after it came, and after any order then out.
    """
    in_time = []
    for entry, received_at, frozen_until in received:
        first = ceil(max(received_at, frozen_until or received_at), HOUR)
        if first <= entry.period.start:
            in_time.append((entry, None))
        elif first < entry.period.end:
            in_time.append((ProgrammePeriod(Period(first, entry.period.end), entry.kw), None))
    if not in_time:  # as in most months of a delivery period
        return {}
    planned = last_programme(in_time, window)
    hours = {}
    for start in window.hour_starts():
        parts = [part.kw for n in range(4) if (part := planned.get(start + n * QUARTER))]
        if len(parts) == 4:
            hours[start] = sum(parts) * _QUARTER_HOURS
    return hours


def hours_on_time(received: Sequence[Received], month: Period) -> int:
    due = deadline(month.start)
    return len(hourly_kwh([each for each in received if each.received_at < due], month))


def punctuality(month: Period, on_time_hours: int, sent_hours: int, now: datetime) -> Punctuality:
    if on_time_hours == month.hours:
        return Punctuality.ON_TIME
    if now < deadline(month.start):
        return Punctuality.AWAITED
    return Punctuality.LATE if sent_hours == month.hours else Punctuality.OVERDUE
