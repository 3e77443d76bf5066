"""Where the hours, stress hours and shifts of the day go on the Now page's timeline."""

from dataclasses import dataclass
from datetime import datetime

from gateway.core.database.connections import Row
from gateway.core.periods import HOUR, Period, ceil
from gateway.monitoring.situation import Situation

_LEAST_HOURS = 12


@dataclass(frozen=True, slots=True)
class DayLine:
    window: Period
    stress_hours: list[Period]
    lanes: list[list[Row]]  # shifts that overlap go in different lanes

    @classmethod
    def of(cls, situation: Situation) -> "DayLine":
        """Lay out the day's shifts, showing only as much of the day as they need."""
        day = situation.day
        shifts = [shift for shift in situation.shifts if shift["start"] < day.end]
        end = max([day.start + _LEAST_HOURS * HOUR, *(ceil(s["end"], HOUR) for s in shifts)])
        window = Period(day.start, min(end, day.end))
        lanes: list[list[Row]] = []
        for shift in shifts:
            if free := next((lane for lane in lanes if lane[-1]["end"] <= shift["start"]), None):
                free.append(shift)
            else:
                lanes.append([shift])
        return cls(window, [p for p in situation.stress_hours if p.overlaps(window)], lanes)

    @property
    def ticks(self) -> list[datetime]:
        hours = self.window.length // HOUR
        step = 1 if hours <= _LEAST_HOURS else 2
        return [self.window.start + n * HOUR for n in range(0, hours, step)]

    def x(self, instant: datetime) -> float:
        """Return where an instant lies, in percent of the timeline's width."""
        return round(min(max((instant - self.window.start) / self.window.length, 0), 1) * 100, 1)

    def width(self, start: datetime, end: datetime) -> float:
        return round(self.x(end) - self.x(start), 1)
