"""A year's stress hours, numbered in order from 0, so that a stretch of them is a range."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.core.periods import HOUR, Period, madrid_year, merge

RECENT_HOURS = 40  # the latest ones, about two weeks of a winter, show where a unit is heading


@dataclass(frozen=True, slots=True)
class StressYear:
    span: Period
    starts: Sequence[datetime]
    passed: int  # how many have ended

    @classmethod
    def of(cls, year: int, periods: Iterable[Period], now: datetime) -> "StressYear":
        starts = [p.start + n * HOUR for p in merge(periods) for n in range(p.length // HOUR)]
        return cls(madrid_year(year), starts, bisect_right(starts, now - HOUR))

    @property
    def first_recent(self) -> int:
        return max(0, self.passed - RECENT_HOURS)

    def period(self, hours: range) -> Period:
        return Period(self.starts[hours[0]], self.starts[hours[-1]] + HOUR)

    def starting_in(self, period: Period) -> range:
        return range(bisect_left(self.starts, period.start), bisect_left(self.starts, period.end))

    def touched_by(self, period: Period) -> range:
        first = bisect_right(self.starts, period.start - HOUR)
        return range(first, bisect_left(self.starts, period.end))

    def runs(self, longest: int) -> list[range]:
        """Return the whole year, in runs of consecutive hours."""
        runs, first = [], 0
        for hour in range(1, len(self.starts) + 1):
            if (
                hour in (len(self.starts), first + longest)
                or self.starts[hour] != self.starts[hour - 1] + HOUR
            ):
                runs.append(range(first, hour))
                first = hour
        return runs
