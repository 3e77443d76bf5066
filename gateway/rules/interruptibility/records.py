"""A supply point's mean power in a period: its record, else its telemetry.

Orden IET/2013/2013, article 10.3.a and e.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gateway.rules import telemetry
from gateway.rules.metering import MeterReading, Source, energy_in
from gateway.rules.parameters import Parameters
from gateway.rules.periods import HOUR, Period
from gateway.rules.power_readings import MICRO
from gateway.rules.telemetry import Readings

_MICROSECOND = timedelta(microseconds=1)


class Power(NamedTuple):
    kw: Decimal
    source: Source

    @property
    def is_record(self) -> bool:
        return self.source in (Source.METER, Source.INTERVAL)


def to_kw(exact: Fraction) -> Decimal:
    """To the milliwatt, since no decimal number of kWh is five minutes at 2,000 kW."""
    return Decimal(round(exact * MICRO)) / MICRO


def hours_of(period: Period) -> Fraction:
    return Fraction(period.length // _MICROSECOND, HOUR // _MICROSECOND)


def mean_kw(kwh: Decimal, period: Period) -> Decimal:
    return to_kw(Fraction(kwh) / hours_of(period))


@dataclass(frozen=True, slots=True)
class Telemetry:
    since: datetime  # what the readings' offsets count from
    readings: Readings
    parameters: Parameters
    highest_contracted_kw: Decimal | None = None

    def mean(self, period: Period) -> Power | None:
        start_us, end_us = ((at - self.since) // _MICROSECOND for at in (period.start, period.end))
        reach_us = telemetry.reach(self.parameters) // _MICROSECOND
        kw, source, _ = telemetry.mean_power(
            self.readings.around(start_us, end_us, reach_us),
            end_us - start_us,
            self.highest_contracted_kw,
            self.parameters,
        )
        return None if kw is None or source is None else Power(to_kw(kw), source)


@dataclass(frozen=True, slots=True)
class Metering:
    """All that is known of a supply point's consumption. Readings are in order of receipt."""

    fiscal: Sequence[MeterReading] = ()
    reported: Sequence[MeterReading] = ()
    telemetry: Telemetry | None = None
    # What telemetry showed at the last revision: a verdict outlives the raw readings.
    earlier: Mapping[Period, Power] = field(default_factory=dict)

    def record(self, period: Period) -> Power | None:
        """An estimate is not a record."""
        for readings, source in ((self.fiscal, Source.METER), (self.reported, Source.INTERVAL)):
            if (energy := energy_in(period, readings, source)) and not energy.estimated:
                return Power(mean_kw(energy.kwh, period), source)
        return None

    def by_telemetry(self, period: Period) -> Power | None:
        return (self.telemetry.mean(period) if self.telemetry else None) or self.earlier.get(period)

    def mean(self, period: Period) -> Power | None:
        return self.record(period) or self.by_telemetry(period)
