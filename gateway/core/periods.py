"""Instants and half-open periods. All arithmetic is in UTC; Madrid time is for calendars."""

from calendar import monthrange
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from gateway.core.errors import InvalidError
from gateway.core.messages import Message

MADRID = ZoneInfo("Europe/Madrid")
_SECOND = timedelta(seconds=1)
MINUTE = timedelta(minutes=1)
QUARTER = timedelta(minutes=15)
HOUR = timedelta(hours=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# Times that users may give. Anything outside is an unset clock or a typing mistake.
EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)
LATEST = datetime(2200, 1, 1, tzinfo=UTC)


def parse_instant(text: str) -> datetime:
    """Read an ISO 8601 time with an offset, as UTC. Raises ValueError saying what to change."""
    try:
        instant = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(Message("api.not_iso_time", text=text[:40])) from None
    if instant.tzinfo is None:
        raise ValueError(Message("api.time_without_offset", text=text))
    if not EARLIEST <= instant < LATEST:
        first, last = EARLIEST.year, LATEST.year - 1
        raise ValueError(Message("api.time_outside_years", text=text, first=first, last=last))
    return instant.astimezone(UTC)


def iso(instant: datetime) -> str:
    """Write an instant as the interfaces do: ISO 8601, in UTC."""
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")


def madrid(instant: datetime) -> str:
    """Write an instant for a person: Madrid's clock, with the offset that tells hours apart."""
    local = instant.astimezone(MADRID)
    return local.isoformat(timespec="seconds" if local.second else "minutes")


def floor(instant: datetime, step: timedelta = QUARTER) -> datetime:
    """Round down to a step of an hour or less. Madrid's hours are also UTC's."""
    return EPOCH + (instant - EPOCH) // step * step


def ceil(instant: datetime, step: timedelta = QUARTER) -> datetime:
    return EPOCH - (EPOCH - instant) // step * step


@dataclass(frozen=True, slots=True, order=True)
class Period:
    """From `start`, included, to `end`, excluded. Held in UTC whatever zone it is given in."""

    start: datetime
    end: datetime

    def __post_init__(self) -> None:
        if self.start.tzinfo is not UTC or self.end.tzinfo is not UTC:
            assert self.start.tzinfo is not None
            assert self.end.tzinfo is not None
            object.__setattr__(self, "start", self.start.astimezone(UTC))
            object.__setattr__(self, "end", self.end.astimezone(UTC))
        if self.end <= self.start:
            raise InvalidError("ends_before_start", start=madrid(self.start), end=madrid(self.end))

    @property
    def message(self) -> Message:
        return Message("period", start=madrid(self.start), end=madrid(self.end))

    def __str__(self) -> str:
        return str(self.message)

    def __contains__(self, instant: datetime) -> bool:
        return self.start <= instant < self.end

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    @property
    def hours(self) -> Decimal:
        """Return the length in hours, which is exact for any whole number of quarter-hours."""
        return Decimal(self.length // _SECOND) / 3600

    def is_aligned(self, step: timedelta = QUARTER) -> bool:
        return floor(self.start, step) == self.start and floor(self.end, step) == self.end

    def overlaps(self, other: "Period") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "Period") -> bool:
        return self.start <= other.start and other.end <= self.end

    def intersection(self, other: "Period") -> "Period | None":
        if not self.overlaps(other):
            return None
        return Period(max(self.start, other.start), min(self.end, other.end))

    def quarters(self) -> list[datetime]:
        """Return the start of each quarter-hour that the period touches."""
        return list(
            (_few_quarters if self.length <= 24 * HOUR else _quarters)(self.start, self.end)
        )

    def hour_starts(self) -> list[datetime]:
        """Return the start of each hour of a period that begins on the hour."""
        return self.quarters()[::4]


def _quarters(start: datetime, end: datetime) -> list[datetime]:
    first = floor(start)
    return [first + n * QUARTER for n in range((ceil(end) - first) // QUARTER)]


_few_quarters = lru_cache(maxsize=256)(_quarters)  # thousands of orders share each shift


# The validity of a record that has no dates.
ALWAYS = Period(datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC))


def madrid_year(year: int) -> Period:
    return Period(datetime(year, 1, 1, tzinfo=MADRID), datetime(year + 1, 1, 1, tzinfo=MADRID))


def add_months(day: date, months: int) -> date:
    """Return the same day so many months later, or the last day of that month if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def madrid_months(period: Period) -> list[Period]:
    """Return each calendar month that a period touches, whole."""
    local = period.start.astimezone(MADRID)
    months: list[Period] = []
    start = datetime(local.year, local.month, 1, tzinfo=MADRID)
    while start < period.end:
        end = datetime(start.year + start.month // 12, start.month % 12 + 1, 1, tzinfo=MADRID)
        months.append(Period(start, end))
        start = end
    return months


def merge(periods: Iterable[Period]) -> list[Period]:
    """Join the periods that touch or overlap, in order of time."""
    merged: list[Period] = []
    for period in sorted(periods):
        if merged and period.start <= merged[-1].end:
            merged[-1] = Period(merged[-1].start, max(merged[-1].end, period.end))
        else:
            merged.append(period)
    return merged


def moment(instant: datetime) -> Period:
    """Return the shortest period that holds an instant."""
    return Period(instant, instant + instant.resolution)


def clock_hours(period: Period, either_side: int = 0) -> Period:
    """Return the clock hours that a period touches, and so many more before and after."""
    more = either_side * HOUR
    return Period(floor(period.start, HOUR) - more, ceil(period.end, HOUR) + more)


def without(periods: Iterable[Period], cuts: Iterable[Period]) -> list[Period]:
    """Return what is left of `periods` outside `cuts`, in order of time."""
    left = merge(periods)
    for cut in cuts:
        sides = (
            side
            for p in left
            for side in ((p.start, min(p.end, cut.start)), (max(p.start, cut.end), p.end))
        )
        left = [Period(start, end) for start, end in sides if start < end]
    return left


def require_aligned(period: Period, step: timedelta = QUARTER) -> None:
    if not period.is_aligned(step):
        code = "not_aligned.hours" if step == HOUR else "not_aligned.quarter_hours"
        raise InvalidError(code, period=period)


def require_disjoint(periods: Iterable[Period]) -> None:
    for earlier, later in pairwise(sorted(periods)):
        if earlier.overlaps(later):
            raise InvalidError("overlapping_periods.given", earlier=earlier, later=later)
