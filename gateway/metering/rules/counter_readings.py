"""What a site's energy counter shows over a period, and when it cannot be believed."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import groupby, pairwise
from math import gcd
from operator import sub
from typing import Literal, NamedTuple

from gateway.core.order_settings import OrderSettings
from gateway.metering.rules.power_readings import HOUR_US, MICRO, Series, integrate

# Less than this may pass between two steps of any counter that is working.
SPARE_KWH = 1
_COARSEST_STEPS_KWH = (100, 10)
_FEWEST_EQUAL_RISES = 3  # that hint at a counter's resolution


class Count(NamedTuple):
    kwh: float | None  # None until the counter is known at both ends of the period
    inside_kwh: float  # between its first and last readings within the period
    step_kwh: float  # how far its resolution could put it out; 0 if it is fine
    is_staircase: bool  # it is read often, and rests after every rise
    is_in_range: bool
    rests: bool  # between some two readings


def count(
    counter: Series, power: Series, length_us: int, most_kw: float, settings: OrderSettings
) -> Count | None:
    """Return what the counter shows, or None if it is absent, falls or is stuck."""
    at, values = counter
    first = max(bisect_right(at, 0) - 1, 0)
    last = bisect_left(at, length_us) + 1
    used = Series(at[first:last], values[first:last])
    if len(used.values) < 2:
        return None
    rises = list(map(sub, used.values[1:], used.values))
    least_rise = min(rises)
    if least_rise < 0:
        return None
    # A dip that starts just before the period would show its recovery as consumption.
    opening, closing = used.values[0], used.values[-1]
    if max(values[: first + 1]) > opening and any(opening < v <= closing for v in values[:first]):
        return None
    rests = least_rise == 0
    if rests and _is_stuck(used, power, length_us, settings):
        return None
    before_kwh = _outside_kwh(-used.offsets_us[0], used, rises, 0, settings)
    after_kwh = _outside_kwh(used.offsets_us[-1] - length_us, used, rises, -1, settings)
    whole_kwh = round(closing - opening, 6)
    kwh = None if before_kwh is None or after_kwh is None else whole_kwh - before_kwh - after_kwh
    inside_kwh = whole_kwh - rises[0] * (before_kwh != 0) - rises[-1] * (after_kwh != 0)
    is_in_range = (kwh or 0) * HOUR_US <= most_kw * length_us and not _leaps(
        used, rises, most_kw, settings
    )
    is_staircase = rests and _is_staircase(used, rises, settings)
    step_kwh = max(rises) if is_staircase else _common_step_kwh(rises)
    return Count(kwh, inside_kwh, step_kwh, is_staircase, is_in_range, rests)


def frozen_us(counter: Series, power: Series, length_us: int, settings: OrderSettings) -> int:
    """Say for how much of a period one power was repeated, beside a counter that it should move.

    A steady load is no fault: only the counter can gainsay it.
    """
    total_us = 0
    for since, until, kwh in _standstills(counter, settings):
        during = power.values[
            bisect_left(power.offsets_us, since) : bisect_right(power.offsets_us, until)
        ]
        # A round value may be that of a coarse counter between two steps.
        step_kwh = next((step for step in _COARSEST_STEPS_KWH if kwh % step == 0), SPARE_KWH)
        if len(set(during)) == 1 and integrate(power, since, until, settings).kwh > step_kwh:
            total_us += max(min(until, length_us) - max(since, 0), 0)
    return total_us


def _standstills(counter: Series, settings: OrderSettings) -> Iterator[tuple[int, int, float]]:
    """Return the start, end and value of each long run of one value."""
    first = 0
    for kwh, run in groupby(counter.values):
        after = first + len(list(run))
        since, until = counter.offsets_us[first], counter.offsets_us[after - 1]
        if until - since >= settings.counter_stuck_seconds * MICRO:
            yield since, until, kwh
        first = after


def _is_stuck(used: Series, power: Series, length_us: int, settings: OrderSettings) -> bool:
    """Say whether the counter stopped, throughout or for long, while power was being drawn."""
    if used.values[0] == used.values[-1]:
        return integrate(power, 0, length_us, settings).kwh > 0
    runs = (
        (max(since, 0), min(until, length_us)) for since, until, _ in _standstills(used, settings)
    )
    return any(
        until - since >= settings.counter_stuck_seconds * MICRO
        and integrate(power, since, until, settings).kwh > SPARE_KWH
        for since, until in runs
    )


def _outside_kwh(
    outside_us: int, used: Series, rises: list[float], end: Literal[0, -1], settings: OrderSettings
) -> float | None:
    """Interpolate how much of the first or last rise is outside the period, if that is known."""
    if outside_us == 0:
        return 0
    at = used.offsets_us
    step_us = at[-1] - at[-2] if end else at[1] - at[0]
    if not 0 < outside_us < step_us <= settings.counter_gap_seconds * MICRO:
        return None
    return round(rises[end], 6) * outside_us / step_us


def _leaps(used: Series, rises: list[float], most_kw: float, settings: OrderSettings) -> bool:
    """Say whether one step is more than the site could draw, as when a long dip ends.

    A step is given at least the counter gap, since a register may refresh slower than it is read.
    """
    least_us = settings.counter_gap_seconds * MICRO
    return (max(rises) - SPARE_KWH) * HOUR_US > most_kw * least_us and any(
        (round(rise, 6) - SPARE_KWH) * HOUR_US > most_kw * max(t1 - t0, least_us)
        for rise, (t0, t1) in zip(rises, pairwise(used.offsets_us), strict=True)
    )


def _is_staircase(used: Series, rises: list[float], settings: OrderSettings) -> bool:
    at = used.offsets_us
    return max(map(sub, at[1:], at)) <= settings.counter_gap_seconds * MICRO and not any(
        one and other for one, other in pairwise(rises)
    )


def _common_step_kwh(rises: list[float]) -> float:
    """Return the whole kWh that every rise is a multiple of.

    Equal rises may be a steady load, so only their round part counts: 100 of 300, and 1 of 6.
    """
    if round(rises[0], 6) % 1:
        return 0
    distinct = {round(rise, 6) for rise in set(rises)}
    if any(rise % 1 for rise in distinct):
        return 0
    step_kwh = gcd(*map(int, distinct))
    if len(distinct) > 1:
        return step_kwh
    if not step_kwh or len(rises) < _FEWEST_EQUAL_RISES:
        return 0
    return next((step for step in _COARSEST_STEPS_KWH if step_kwh % step == 0), SPARE_KWH)
