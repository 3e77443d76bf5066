"""A supply point's mean power in a period: its record, else its telemetry.

Orden IET/2013/2013, article 10.3.a and e.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, Period
from gateway.metering.rules import telemetry
from gateway.metering.rules.meter_readings import MeterReading, Source, energy_in
from gateway.metering.rules.power_readings import MICRO
from gateway.metering.rules.telemetry import Readings

MARGIN = Decimal("1.05")  # two instruments never quite agree
_MICROSECOND = timedelta(microseconds=1)


class Power(NamedTuple):
    kw: Decimal
    source: Source

    @property
    def is_record(self) -> bool:
        return self.source in (Source.METER, Source.INTERVAL)


class Measured(NamedTuple):
    """What telemetry shows of a period. A doubtful figure may stand, or may be unknown."""

    power: Power | None = None
    is_suspect: bool = False


def to_kw(exact: Fraction) -> Decimal:
    """Round to the milliwatt, since no decimal number of kWh is five minutes at 2,000 kW."""
    return Decimal(round(exact * MICRO)) / MICRO


def hours_of(period: Period) -> Fraction:
    return Fraction(period.length // _MICROSECOND, HOUR // _MICROSECOND)


def mean_kw(kwh: Decimal, period: Period) -> Decimal:
    return to_kw(Fraction(kwh) / hours_of(period))


@dataclass(frozen=True, slots=True)
class Telemetry:
    since: datetime  # what the readings' offsets count from
    readings: Readings
    parameters: OrderSettings
    highest_contracted_kw: Decimal | None = None

    def measure(self, periods: Iterable[Period]) -> dict[Period, Measured]:
        return {period: self._measure(period) for period in periods}

    def _measure(self, period: Period) -> Measured:
        start_us, end_us = ((at - self.since) // _MICROSECOND for at in (period.start, period.end))
        reach_us = telemetry.reach(self.parameters) // _MICROSECOND
        kw, source, doubt = telemetry.mean_power(
            self.readings.around(start_us, end_us, reach_us),
            end_us - start_us,
            self.highest_contracted_kw,
            self.parameters,
        )
        power = None if kw is None or source is None else Power(to_kw(kw), source)
        return Measured(power, doubt is not None)


@dataclass(frozen=True, slots=True)
class Metering:
    """All that is known of a supply point's consumption. Readings are in order of receipt."""

    fiscal: Sequence[MeterReading] = ()
    reported: Sequence[Sequence[MeterReading]] = ()  # by the provider: each file, or message
    telemetry: Mapping[Period, Measured] = field(default_factory=dict)
    # What telemetry showed at the last revision: a verdict outlives the raw readings.
    earlier: Mapping[Period, Power] = field(default_factory=dict)
    contracted_kw: Decimal | None = None  # the highest

    def records(self, period: Period) -> list[Power]:
        """Return the provider's record of a period, as it stood after each of its sendings."""
        held: dict[Period, MeterReading] = {}
        found = []
        for sending in self.reported:
            within = [r for r in sending if period.covers(r.period) and not r.estimated]
            for reading in within:
                held.pop(reading.period, None)
                held[reading.period] = reading
            if within and (energy := energy_in(period, held.values(), Source.INTERVAL)):
                found.append(Power(mean_kw(energy.kwh, period), Source.INTERVAL))
        return found

    def record(self, period: Period) -> Power | None:
        """Return the fiscal record, else the provider's highest. An estimate is not a record."""
        if (energy := energy_in(period, self.fiscal, Source.METER)) and not energy.estimated:
            return Power(mean_kw(energy.kwh, period), Source.METER)
        return max(self.records(period), default=None)

    def by_telemetry(self, period: Period, limit_kw: Decimal | None = None) -> Measured:
        """Return what telemetry shows. Later readings never take back an excess over `limit_kw`."""
        now = self.telemetry.get(period) or Measured()
        if (earlier := self.earlier.get(period)) is None:
            return now
        was_excess = limit_kw is not None and earlier.kw > limit_kw
        if now.power is None:
            return now._replace(power=earlier) if was_excess or not now.is_suspect else now
        is_lowered = was_excess and earlier.kw > now.power.kw * MARGIN
        return Measured(earlier, is_suspect=True) if is_lowered else now
