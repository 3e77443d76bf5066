"""What a site drew in a period, from its live readings: by its counter, or by its power.

A figure that cannot be true is unknown, and one that is only unlikely stands. Both carry a doubt.
This runs for every site and quarter-hour, so it works on plain arrays of floats, whose error is far
under the milliwatt that results are rounded to.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from math import inf
from typing import NamedTuple

from gateway.core.order_settings import OrderSettings
from gateway.metering.rules import counter_readings
from gateway.metering.rules.counter_readings import SPARE_KWH, Count, frozen_us
from gateway.metering.rules.meter_readings import Energy, Source
from gateway.metering.rules.power_readings import HOUR_US, MICRO, Series, integrate

QUARTER_US = 900 * MICRO
# Of a site's highest power. A meter at rest may show this either way, and MW sent as kW no more.
NOISE_SHARE = 0.001
EXPORT_MARGIN = 1.1  # over the site's generation
_FIRM_SHARE = 0.98  # two honest measurements of the same energy may differ by the rest
_COUNTER_LEAST_SHARE = 0.9  # of what the power shows for certain
_COUNTER_MOST_RATIO = 2  # to what the power shows, whose samples may miss peaks
_FINE_STEP_SHARE = 0.01  # of the energy: a counter with such steps is as good as the power


class Doubt(StrEnum):
    # These leave the energy unknown.
    REVERSED = "reversed"
    FROZEN = "frozen"
    OUT_OF_RANGE = "out_of_range"
    COARSE_COUNTER = "coarse_counter"
    # With these the figure stands.
    ZEROS = "zeros"
    TOO_SMALL = "too_small"
    WRONG_UNIT = "wrong_unit"
    COUNTER_DISAGREES = "counter_disagrees"
    LOWERED = "lowered"


@dataclass(frozen=True, slots=True)
class Readings:
    """One site's readings in and around a period, in order of time, and what could explain them."""

    offsets_us: Sequence[int]  # from the start of the period
    p_kw: Sequence[float | None]
    e_kwh: Sequence[float | None]
    generation_kw: float = 0  # the most that it could export; infinite if nothing bounds that
    recent_peak_kw: float | None = None  # in these readings or the day before; None if unknown

    def around(self, start_us: int, end_us: int, reach_us: int) -> "Readings":
        """Return the readings in and around a part of the period, timed from that part's start."""
        at = self.offsets_us
        near = slice(bisect_left(at, start_us - reach_us), bisect_right(at, end_us + reach_us))
        offsets_us = [each - start_us for each in at[near]]
        return replace(self, offsets_us=offsets_us, p_kw=self.p_kw[near], e_kwh=self.e_kwh[near])


class Measured(NamedTuple):
    """A quarter-hour by telemetry."""

    energy: Energy | None = None
    doubt: Doubt | None = None
    least_kwh: float = 0  # no further reading could honestly bring it under this


class MeanPower(NamedTuple):
    kw: Fraction | None
    source: Source | None
    doubt: Doubt | None


class _Figure(NamedTuple):
    kwh: float | None = None
    source: Source | None = None
    doubt: Doubt | None = None
    least_kwh: float = 0


def reach(settings: OrderSettings) -> timedelta:
    """Return how far outside a period a reading can be and still affect it."""
    return timedelta(seconds=max(settings.counter_gap_seconds, settings.power_hold_seconds))


def measure(readings: Readings, highest_kw: Decimal | None, settings: OrderSettings) -> Measured:
    """Return a quarter-hour's energy to the watt-hour, if the readings show it."""
    kwh, source, doubt, least_kwh = _assess(
        readings, QUARTER_US, highest_kw, settings, Source.COUNTER
    )
    if kwh is None or source is None:
        return Measured(None, doubt)
    energy = Energy(Decimal((round(kwh * MICRO) + 500) // 1000).scaleb(-3), source)
    return Measured(energy, doubt, max(least_kwh * _FIRM_SHARE, 0))


def revise(earlier: Measured, later: Measured) -> Measured:
    """Let more readings refine a figure, but never take back what was firmly reported."""
    if earlier.least_kwh > (later.energy.kwh + SPARE_KWH if later.energy else 0):
        doubt = Doubt.LOWERED if later.energy else later.doubt or Doubt.LOWERED
        return earlier._replace(doubt=doubt)
    return later._replace(least_kwh=max(earlier.least_kwh, later.least_kwh))


def revise_output(earlier: Measured, later: Measured) -> Measured:
    """Let more readings change a generator's figure, but never make it unknown again."""
    return earlier._replace(doubt=later.doubt) if earlier.energy and not later.energy else later


def mean_power(
    readings: Readings, length_us: int, highest_kw: Decimal | None, settings: OrderSettings
) -> MeanPower:
    """Return the mean kW of a period of any length, to the milliwatt, if the readings show it.

    Here the power comes first: in five minutes, one step of a counter of whole kWh is 12 kW.
    """
    kwh, source, doubt, _ = _assess(readings, length_us, highest_kw, settings, Source.POWER)
    kw = None if kwh is None else Fraction(round(kwh * HOUR_US / length_us * MICRO), MICRO)
    return MeanPower(kw, source, doubt)


def _assess(
    readings: Readings,
    length_us: int,
    highest_kw: Decimal | None,
    settings: OrderSettings,
    first: Source,
) -> _Figure:
    most_kw = float(settings.counter_max_ratio * highest_kw) if highest_kw else inf
    noise_kw = float(highest_kw) * NOISE_SHARE if highest_kw else 1
    export_kw = readings.generation_kw * EXPORT_MARGIN + noise_kw
    power = sent = Series.of(readings.offsets_us, readings.p_kw)
    low_kw, high_kw = (min(sent.values), max(sent.values)) if sent.values else (0, 0)
    if low_kw < -most_kw - export_kw or high_kw > most_kw:  # ingest refuses by a wider range
        power = sent.where([-most_kw - export_kw <= kw <= most_kw for kw in sent.values])
    counter = Series.of(readings.offsets_us, readings.e_kwh)
    count = counter_readings.count(counter, power, length_us, most_kw, settings)
    hours = length_us / HOUR_US
    if first is Source.COUNTER and count and _is_plain(count, low_kw, high_kw, noise_kw, hours):
        return _Figure(count.kwh, first, None, count.inside_kwh)

    flow = integrate(power, 0, length_us, settings, -export_kw)
    spare_us = int(length_us * (100 - settings.power_coverage_percent) / 100)
    if flow.backward_us > spare_us:
        return _Figure(doubt=Doubt.REVERSED)
    if (count is None or count.rests) and frozen_us(counter, power, length_us, settings) > spare_us:
        return _Figure(doubt=Doubt.FROZEN)
    if flow.covered_us and length_us - flow.covered_us <= spare_us:
        figure = _choose(flow.kwh * length_us / flow.covered_us, flow.firm_kwh, count, first)
    else:
        figure = _by_counter_alone(count, length_us, settings)
    if figure.kwh is None:
        return figure if power is sent else _Figure(doubt=Doubt.OUT_OF_RANGE)
    if figure.kwh > noise_kw * hours or figure.doubt or readings.generation_kw:
        return figure
    return figure._replace(doubt=_doubt_of_little(figure.kwh, power, readings, noise_kw))


def _is_plain(count: Count, low_kw: float, high_kw: float, noise_kw: float, hours: float) -> bool:
    """Say whether a fine counter agrees with every power reading, which spares adding those up."""
    return (
        count.kwh is not None
        and count.is_in_range
        and not (count.rests or count.step_kwh)
        and max(high_kw * _COUNTER_LEAST_SHARE, noise_kw)
        < count.kwh / hours
        <= low_kw * _COUNTER_MOST_RATIO
    )


def _choose(power_kwh: float, firm_kwh: float, count: Count | None, first: Source) -> _Figure:
    if count is None:
        return _Figure(power_kwh, Source.POWER, None, firm_kwh)
    if count.kwh is None:  # it may yet close, a little under the power
        counted_kwh = max(count.inside_kwh, firm_kwh * _COUNTER_LEAST_SHARE - SPARE_KWH)
        return _Figure(power_kwh, Source.POWER, None, min(firm_kwh, counted_kwh))

    doubt = _disagreement(power_kwh, count.kwh, firm_kwh, count.step_kwh)
    if not count.is_in_range:
        is_by_power, doubt = True, doubt if doubt is Doubt.WRONG_UNIT else None
    elif doubt:
        is_by_power = power_kwh > count.kwh
    else:  # within one step of a coarse counter, the power is the finer measure
        is_by_power = first is Source.POWER or (
            count.step_kwh > power_kwh * _FINE_STEP_SHARE
            and 0 < round(abs(power_kwh - count.kwh), 6) <= count.step_kwh * 1.1
        )
    if is_by_power:
        return _Figure(power_kwh, Source.POWER, doubt, firm_kwh)
    return _Figure(count.kwh, Source.COUNTER, doubt, count.inside_kwh - count.step_kwh)


def _by_counter_alone(count: Count | None, length_us: int, settings: OrderSettings) -> _Figure:
    if count is None or count.kwh is None:
        return _Figure()
    # Steps further apart than the counter gap are as good as readings that far apart.
    gap_kwh = count.kwh * settings.counter_gap_seconds * MICRO / length_us
    if count.is_staircase and count.step_kwh > max(gap_kwh, SPARE_KWH):
        return _Figure(doubt=Doubt.COARSE_COUNTER)
    if not count.is_in_range:
        return _Figure(doubt=Doubt.OUT_OF_RANGE)
    return _Figure(count.kwh, Source.COUNTER, None, count.inside_kwh - count.step_kwh)


def _disagreement(
    power_kwh: float, counter_kwh: float, firm_kwh: float, step_kwh: float
) -> Doubt | None:
    lower, higher = sorted((power_kwh, counter_kwh))
    if higher - lower <= SPARE_KWH + step_kwh:
        return None
    if 500 * lower < higher < 2000 * lower:
        return Doubt.WRONG_UNIT
    least_kwh = firm_kwh * _COUNTER_LEAST_SHARE - step_kwh
    if least_kwh <= counter_kwh <= power_kwh * _COUNTER_MOST_RATIO + step_kwh:
        return None
    return Doubt.COUNTER_DISAGREES


def _doubt_of_little(
    kwh: float, power: Series, readings: Readings, noise_kw: float
) -> Doubt | None:
    """Doubt zero from a site that was drawing, and next to zero from one that never draws."""
    peak_kw = readings.recent_peak_kw
    if not kwh:
        return Doubt.ZEROS if peak_kw is None or peak_kw > noise_kw else None
    could_be_mw = any(kw % 1 for kw in power.values) and max(power.values) <= noise_kw
    return Doubt.TOO_SMALL if could_be_mw and (peak_kw or 0) <= noise_kw else None
