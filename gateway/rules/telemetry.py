"""What a site drew in a period, from its live readings: by its counter, or by its power.

This runs for every site and quarter-hour, so it works on plain arrays, in whole microseconds and
milliwatts: exact, and much faster than Decimal.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby, pairwise
from operator import itemgetter

from gateway.rules.metering import Energy, Source
from gateway.rules.parameters import Parameters

MICRO = 1_000_000
QUARTER_US = 900 * MICRO
HOUR_US = 3600 * MICRO
# Less than this may pass between two steps of a coarse counter that is working.
_COUNTER_STEP_MWH = 1 * MICRO

Points = list[tuple[int, int]]  # (microseconds, milliwatts or milliwatt-hours)


@dataclass(frozen=True, slots=True)
class Readings:
    """One site's readings in and around a period, in order of time."""

    offsets_us: Sequence[int]  # from the start of the period
    p_kw: Sequence[float | None]
    e_kwh: Sequence[float | None]

    def around(self, start_us: int, end_us: int, reach_us: int) -> "Readings":
        """Those in and around a part of the period, with offsets from that part's start."""
        at = self.offsets_us
        near = slice(bisect_left(at, start_us - reach_us), bisect_right(at, end_us + reach_us))
        return Readings([each - start_us for each in at[near]], self.p_kw[near], self.e_kwh[near])


def reach(parameters: Parameters) -> timedelta:
    """How far outside a period a reading can be and still affect it."""
    return timedelta(seconds=max(parameters.counter_gap_seconds, parameters.power_hold_seconds))


def measure(
    readings: Readings, highest_contracted_kw: Decimal | None, parameters: Parameters
) -> Energy | None:
    """Give a quarter-hour's energy to the watt-hour, or None if the readings do not show it."""
    power = _points(readings.offsets_us, readings.p_kw)
    if (
        mwh := _counted(readings, power, QUARTER_US, highest_contracted_kw, parameters)
    ) is not None:
        return Energy(_to_kwh(mwh), Source.COUNTER)
    if (mwh := _integrated(power, QUARTER_US, parameters)) is not None:
        return Energy(_to_kwh(mwh), Source.POWER)
    return None


def mean_power(
    readings: Readings,
    length_us: int,
    highest_contracted_kw: Decimal | None,
    parameters: Parameters,
) -> tuple[Fraction, Source] | None:
    """Give the exact mean kW of a period of any length, or None if the readings do not show it.

    Here the power comes first: in five minutes, one step of a counter of whole kWh is 12 kW.
    """
    power = _points(readings.offsets_us, readings.p_kw)
    mwh, source = _integrated(power, length_us, parameters), Source.POWER
    if mwh is None:
        mwh = _counted(readings, power, length_us, highest_contracted_kw, parameters)
        source = Source.COUNTER
    return None if mwh is None else (mwh * HOUR_US / length_us / MICRO, source)


def _integrated(power: Points, length_us: int, p: Parameters) -> Fraction | None:
    mw_us, covered_us = _integrate(power, 0, length_us, p)
    if covered_us and covered_us * 100 >= p.power_coverage_percent * length_us:
        return Fraction(mw_us * length_us, covered_us * HOUR_US)
    return None


def _counted(
    readings: Readings, power: Points, length_us: int, highest_kw: Decimal | None, p: Parameters
) -> Fraction | None:
    if not readings.offsets_us or readings.offsets_us[-1] < length_us:  # no closing value yet
        return None
    most_mw = None if highest_kw is None else int(p.counter_max_ratio * highest_kw * MICRO)
    counter = _points(readings.offsets_us, readings.e_kwh)
    mwh = _from_counter(counter, power, length_us, most_mw, p)
    if mwh is None or most_mw is None:
        return mwh
    return mwh if mwh.numerator * HOUR_US <= most_mw * length_us * mwh.denominator else None


def _points(offsets_us: Sequence[int], values: Sequence[float | None]) -> Points:
    return [(t, round(v * MICRO)) for t, v in zip(offsets_us, values, strict=True) if v is not None]


def _to_kwh(mwh: Fraction) -> Decimal:
    return Decimal((mwh.numerator // mwh.denominator + 500) // 1000).scaleb(-3)


def _integrate(power: Points, start_us: int, end_us: int, p: Parameters) -> tuple[int, int]:
    """Hold each power until the next, for a limited time. Give its integral and the time held."""
    hold_us = p.power_hold_seconds * MICRO
    mw_us = covered_us = 0
    until = end_us
    for at, mw in reversed(power):  # without min and max, whose calls would triple the time
        if at >= until:
            continue
        held_to = until if until - at <= hold_us else at + hold_us
        held_us = held_to - (max(start_us, at))
        if held_us > 0:
            covered_us += held_us
            if mw > 0:  # export counts as zero
                mw_us += mw * held_us
        until = at
    return mw_us, covered_us


def _from_counter(
    counter: Points, power: Points, length_us: int, most_mw: int | None, p: Parameters
) -> Fraction | None:
    first = bisect_right(counter, 0, key=itemgetter(0)) - 1
    last = bisect_left(counter, length_us, key=itemgetter(0))
    if first < 0 or last == len(counter):
        return None
    used = counter[first : last + 1]
    opening = _value_at(0, used[0], used[1], p)
    closing = _value_at(length_us, used[-2], used[-1], p)
    if opening is None or closing is None:
        return None
    values = [value for _, value in used]
    if values != sorted(values):
        return None
    # A dip that starts just before the period would show its recovery as consumption.
    if any(values[0] < earlier <= values[-1] for _, earlier in counter[:first]):
        return None
    if _stands_still(used, power, length_us, p):
        return None
    if most_mw is not None and _leaps(used, most_mw, p):
        return None
    return closing - opening


def _value_at(
    at: int, before: tuple[int, int], after: tuple[int, int], p: Parameters
) -> Fraction | None:
    (t0, v0), (t1, v1) = before, after
    if at not in (t0, t1) and t1 - t0 > p.counter_gap_seconds * MICRO:
        return None
    return Fraction(v0 * (t1 - at) + v1 * (at - t0), t1 - t0)


def _leaps(used: Points, most_mw: int, p: Parameters) -> bool:
    """Say whether one step is more than the site could draw, as when a long dip ends.

    A step is given at least the counter gap, since a register may refresh slower than it is read.
    """
    least_us = p.counter_gap_seconds * MICRO
    return any(
        (v1 - v0 - _COUNTER_STEP_MWH) * HOUR_US > most_mw * max(t1 - t0, least_us)
        for (t0, v0), (t1, v1) in pairwise(used)
        if v1 - v0 > _COUNTER_STEP_MWH
    )


def _stands_still(used: Points, power: Points, length_us: int, p: Parameters) -> bool:
    """Say whether the counter stopped, throughout or for long, while power was being drawn."""
    if used[0][1] == used[-1][1]:
        return _integrate(power, 0, length_us, p)[0] > 0
    if len({value for _, value in used}) == len(used):
        return False
    for _, run in groupby(used, key=itemgetter(1)):
        times = [at for at, _ in run]
        since, until = max(times[0], 0), min(times[-1], length_us)
        if (
            until - since >= p.counter_stuck_seconds * MICRO
            and _integrate(power, since, until, p)[0] > _COUNTER_STEP_MWH * HOUR_US
        ):
            return True
    return False
