"""Finding a load test its times on a sandbox that may have been used for anything."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from gateway.core.periods import HOUR, MADRID, Period, ceil
from simulators import enrolment
from simulators.client import Api, period_of, span
from simulators.fleet import Unit

_CLEAR_OF = timedelta(minutes=5)  # the clock: an earlier run's readings may be so far ahead of it
_CALLS_SECONDS = 10  # real time, in which a fast clock runs on
_NOTICE = 4 * HOUR
_WITHIN = timedelta(days=7)


async def first_free_quarter(api: Api, units: Sequence[Unit]) -> datetime:
    """Return a quarter-hour after the clock, and after any order left by an interrupted run."""
    ends = [
        period_of(order).end
        for provider in {unit.provider.code for unit in units}
        for order in await api.items("/orders", provider=provider, status="issued")
    ]
    clock = await api.call("GET", "/clock")
    now = datetime.fromisoformat(clock["now"]) + timedelta(seconds=_CALLS_SECONDS * clock["speed"])
    return ceil(max([now + _CLEAR_OF, *ends]))


async def hour_to_order(api: Api, issued_by: datetime) -> Period:
    """Return the first stress hour with enough notice. With none in a week, add one."""
    earliest = ceil(issued_by + _NOTICE, HOUR)
    year = earliest.astimezone(MADRID).year
    await enrolment.offer_stress_hours(api, year)
    ahead = Period(earliest, earliest + _WITHIN)
    for stress in map(period_of, await api.items("/stress-hours", **span(ahead))):
        if (start := max(stress.start, earliest)) + HOUR <= stress.end:
            return Period(start, start + HOUR)
    hour = Period(earliest, earliest + HOUR)
    periods = (await api.call("GET", f"/stress-hours/{year}"))["periods"]
    await api.call("PUT", f"/stress-hours/{year}", {"periods": [*periods, span(hour)]})
    return hour
