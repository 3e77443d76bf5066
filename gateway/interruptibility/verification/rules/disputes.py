"""Does a second source bear out an order's five-minute figures, or contradict them?

A provider sends its own records, so they settle nothing alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from gateway.core.periods import Period, clock_hours
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.verification.rules.records import (
    MARGIN,
    Metering,
    Power,
    hours_of,
    mean_kw,
    to_kw,
)
from gateway.metering.rules.meter_readings import MeterReading, Source
from gateway.orders.rules.duties import RECORD

Powers = Mapping[Period, Power | None]


class Dispute(NamedTuple):
    """Another figure for some of the order. A longer reading gives the least mean it allows."""

    period: Period
    power: Power


@dataclass(slots=True)
class Comparison:
    borne_out: set[Period] = field(default_factory=set)
    disputes: list[Dispute] = field(default_factory=list)


def compare(powers: Powers, pmax_kw: Decimal, metering: Metering) -> Comparison:
    """Set the figures that count against telemetry, longer readings and replaced records."""
    found = Comparison()
    own = {p: power for p, power in powers.items() if not power or power.source is not Source.METER}
    for period, power in powers.items():
        seen = metering.by_telemetry(period).power
        if power and period not in own:
            found.borne_out.add(period)
            # The provider's word for less than the meter shows is no reason to wait.
            admitted = [each for each in metering.records(period)[-1:] if each.kw > pmax_kw]
            found.disputes += [
                Dispute(period, other)
                for other in filter(None, [seen, *admitted])
                if differ(power, other, pmax_kw) and min(power.kw, other.kw) <= pmax_kw
            ]
        elif power and power.is_record and seen:
            if differ(power, seen, pmax_kw):
                found.disputes.append(Dispute(period, seen))
            elif 2 * seen.kw >= power.kw:  # a dead sensor is within any limit
                found.borne_out.add(period)
    for reading, source in _longer_readings(powers, metering):
        if covered := [period for period in own if period.overlaps(reading.period)]:
            disputed, is_telling = _against(reading, source, powers, pmax_kw, metering)
            if disputed:
                found.disputes.append(disputed)
            elif is_telling and source is Source.METER:
                found.borne_out.update(covered)
    unsupported = {period: power for period, power in own.items() if period not in found.borne_out}
    found.disputes += retractions(unsupported, pmax_kw, metering)
    return found


def differ(one: Power, other: Power, pmax_kw: Decimal) -> bool:
    """Say whether two figures disagree by enough to change a verdict, or its penalty."""
    low_kw, high_kw = sorted((one.kw, other.kw))
    is_exact = one.source is other.source and low_kw <= pmax_kw
    return high_kw > pmax_kw and (is_exact or high_kw > low_kw * MARGIN)


def retractions(powers: Powers, pmax_kw: Decimal, metering: Metering) -> list[Dispute]:
    """Return the provider's latest records, where they are not those that count."""
    return [
        Dispute(period, latest)
        for period, power in powers.items()
        if not power or power.source is not Source.METER
        for latest in metering.records(period)[-1:]
        if not power or differ(power, latest, pmax_kw)
    ]


def beyond(judged: Period, fiscal: Sequence[MeterReading]) -> list[Period]:
    """Return the five-minute periods outside `judged` that share a fiscal reading with it."""
    shared = {r.period for r in fiscal if r.period.overlaps(judged) and not r.estimated}
    return sorted({p for each in shared for p in record_periods(each) if not p.overlaps(judged)})


def surroundings(judged: Period) -> Period:
    """Return the time whose fiscal readings bear on an order: its hours, and one each side."""
    return clock_hours(judged, either_side=1)


def _longer_readings(powers: Powers, metering: Metering) -> Iterator[tuple[MeterReading, Source]]:
    judged = _span(powers)
    for reading in _corrected(metering):
        if reading.period.length > RECORD and reading.period.overlaps(judged):
            yield reading, Source.METER
    for reading in chain(*metering.reported):
        if (
            not reading.estimated
            and reading.period.length > RECORD
            and judged.covers(reading.period)
        ):
            yield reading, Source.INTERVAL


def _against(
    reading: MeterReading, source: Source, powers: Powers, pmax_kw: Decimal, metering: Metering
) -> tuple[Dispute | None, bool]:
    """Return what a longer reading disputes, and whether it could have shown an excess."""
    inside = {period: power for period, power in powers.items() if period.overlaps(reading.period)}
    span = _span(inside)
    known_kw = [power.kw for power in inside.values() if power]
    has_excess = any(kw > pmax_kw for kw in known_kw)
    most_kw = mean_kw(reading.kwh, span)
    if has_excess and source is Source.METER and most_kw * MARGIN * len(inside) < sum(known_kw):
        return Dispute(span, Power(most_kw, source)), True

    rest_kwh, is_measured = _most_outside(reading.period, _span(powers), metering)
    if rest_kwh is None:
        return None, most_kw <= pmax_kw
    least_kw = to_kw((Fraction(reading.kwh) - rest_kwh) / hours_of(span))
    shown_kw = (sum(known_kw) + pmax_kw * (len(inside) - len(known_kw))) / len(inside)
    if least_kw > max(pmax_kw, shown_kw * MARGIN * has_excess):
        return Dispute(span, Power(least_kw, source)), True
    return None, is_measured or most_kw <= pmax_kw


def _most_outside(
    reading: Period, judged: Period, metering: Metering
) -> tuple[Fraction | None, bool]:
    """Return the most kWh of a reading that may lie outside the order, and if that is measured.

    Each period counts at its own figure, else at the highest fiscal reading around the order, and
    never above the contracted power. With none of those there is no bound.
    """
    around = (r for r in _corrected(metering) if not r.period.overlaps(judged))
    usual_kw = max((mean_kw(r.kwh, r.period) for r in around), default=None)
    total_kwh, is_measured = Fraction(), True
    for period in record_periods(reading):
        if not period.overlaps(judged):
            power = metering.record(period) or metering.by_telemetry(period).power
            kw = power.kw if power else usual_kw
            if not (bounds := [each for each in (kw, metering.contracted_kw) if each is not None]):
                return None, False
            total_kwh += Fraction(min(bounds) * MARGIN) * hours_of(period)
            is_measured = is_measured and kw is not None
    return total_kwh, is_measured


def _corrected(metering: Metering) -> list[MeterReading]:
    return list({r.period: r for r in metering.fiscal if not r.estimated}.values())


def _span(powers: Powers) -> Period:
    return Period(min(powers).start, max(powers).end)
