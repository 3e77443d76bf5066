"""The Now page, which an operator watches: shifts, alarms and what needs attention."""

from dataclasses import dataclass
from datetime import datetime

from fastapi import Response

from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.dependencies import TheHost
from gateway.capacity.ordering.queue import Lookout
from gateway.core.database.connections import Row
from gateway.core.periods import HOUR, Period, ceil
from gateway.monitoring import situation

router = page_router()

MENU = (MenuEntry(100, "/", "Now"),)

_LEAST_HOURS = 12


@dataclass(frozen=True, slots=True)
class DayLine:
    """Where the day's hours, stress hours and shifts go on the timeline."""

    window: Period
    stress_hours: list[Period]
    lanes: list[list[Row]]  # shifts that overlap go in different lanes

    @classmethod
    def of(cls, found: situation.Situation) -> "DayLine":
        """Lay out the day's shifts, showing only as much of the day as they need."""
        day = found.day
        shifts = [shift for shift in found.shifts if shift["start"] < day.end]
        end = max([day.start + _LEAST_HOURS * HOUR, *(ceil(s["end"], HOUR) for s in shifts)])
        window = Period(day.start, min(end, day.end))
        lanes: list[list[Row]] = []
        for shift in shifts:
            if free := next((lane for lane in lanes if lane[-1]["end"] <= shift["start"]), None):
                free.append(shift)
            else:
                lanes.append([shift])
        return cls(window, [p for p in found.stress_hours if p.overlaps(window)], lanes)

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


@router.get("/")
async def now(visit: TheVisit, host: TheHost) -> Response:
    state = visit.request.app.state
    if not hasattr(state, "lookout"):
        state.lookout = Lookout(visit.gateway)
    found = await situation.read(visit.gateway, visit.caller)
    return visit.page(
        "now/page.html",
        situation=found,
        line=DayLine.of(found),
        parts=await host.health(),
        outlook=await state.lookout.read(visit.caller),
        shifts_listed=situation.SHIFTS_LISTED,
        verdict_days=situation.VERDICT_DAYS,
    )
