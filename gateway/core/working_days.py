"""Settlement's working days: all but weekends, Madrid's holidays and a few. PO 14.11, 4.1."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cache

import holidays

from gateway.core.periods import MADRID

MOST_ADDED = 2  # days a year that the operator may add

_DEADLINE = time(15)
_DAY = timedelta(days=1)
_SATURDAY, _SUNDAY = 5, 6


@cache
def usual_holidays(year: int) -> frozenset[date]:
    """Return the region's holidays, and the city's two. Each year's decree may differ."""
    region = holidays.country_holidays("ES", subdiv="MD", years=year)
    san_isidro, almudena = date(year, 5, 15), date(year, 11, 9)
    city = (day + _DAY if day.weekday() == _SUNDAY else day for day in (san_isidro, almudena))
    return frozenset((*region, *city))


@dataclass(frozen=True, slots=True)
class WorkingDays:
    added: frozenset[date] = frozenset()
    decreed: Mapping[int, frozenset[date]] = field(default_factory=dict)  # in place of the usual

    def holidays(self, year: int) -> frozenset[date]:
        return self.decreed[year] if year in self.decreed else usual_holidays(year)

    def __contains__(self, day: date) -> bool:
        return not (
            day.weekday() in (_SATURDAY, _SUNDAY)
            or (day.month, day.day) in ((12, 24), (12, 31))
            or day in self.added
            or day in self.holidays(day.year)
        )

    def shift(self, day: date, count: int) -> date:
        """Return the day `count` working days after `day`, or before it. `day` is not counted."""
        step = _DAY if count > 0 else -_DAY
        for _ in range(abs(count)):
            day += step
            while day not in self:
                day += step
        return day


def madrid_day(instant: datetime) -> date:
    return instant.astimezone(MADRID).date()


def deadline_on(day: date) -> datetime:
    return datetime.combine(day, _DEADLINE, MADRID).astimezone(UTC)
