"""Energy that a meter or a provider reports for a period, and which report counts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.rules.periods import HOUR, QUARTER, Period, floor

# No site draws this much: ten times Spain's peak. It keeps absurd numbers out of the arithmetic.
MAX_KW = 500_000_000


class Source(StrEnum):
    """Where a site's energy comes from, best first."""

    METER = "meter"
    INTERVAL = "interval"
    COUNTER = "counter"
    POWER = "power"


class Edition(NamedTuple):
    """What a distributor's file name says of its place among others: P1D_0031_0762_20270114.1."""

    name: str  # without its version, in capitals
    issued: str  # as YYYYMMDD
    version: int


@dataclass(frozen=True, slots=True)
class MeterReading:
    """The energy imported in one period, as a file or a message reports it."""

    period: Period
    kwh: Decimal
    estimated: bool = False


class Energy(NamedTuple):
    """A site's energy in a quarter-hour or an hour, with its source."""

    kwh: Decimal
    source: Source
    estimated: bool = False

    @property
    def is_real_fiscal(self) -> bool:
        return self.source is Source.METER and not self.estimated


@dataclass(frozen=True, slots=True)
class Consumption:
    """What is known of one site, by the start of each period. What is absent is unknown."""

    quarters: dict[datetime, Energy] = field(default_factory=dict)
    # Hourly fiscal readings, only where the hour's four quarter-hours are not as good.
    hours: dict[datetime, Energy] = field(default_factory=dict)

    def in_hour(self, start: datetime) -> list[Energy] | None:
        """By quarter-hour, or None if any is unknown. An hourly reading is spread evenly."""
        if hourly := self.hours.get(start):
            return [hourly._replace(kwh=hourly.kwh / 4)] * 4
        found = [energy for n in range(4) if (energy := self.quarters.get(start + n * QUARTER))]
        return found if len(found) == 4 else None


def is_usable(period: Period) -> bool:
    """Say whether a reading is for a clock hour, a quarter-hour or a part of one."""
    if period.length == HOUR:
        return period.is_aligned(HOUR)
    return period.end <= floor(period.start) + QUARTER


def resolve(
    fiscal: Iterable[MeterReading] = (),
    reported: Iterable[MeterReading] = (),
    measured: dict[datetime, Energy] | None = None,
) -> Consumption:
    """Pick each period's energy: fiscal readings, then the provider's, then telemetry.

    Readings come in order of receipt. The latest wins, but an estimate never replaces a real one.
    """
    fiscal = list(fiscal)
    quarters = {
        **(measured or {}),
        **_by_quarter(reported, Source.INTERVAL),
        **_by_quarter(fiscal, Source.METER),
    }
    hours = {}
    for reading in _by_preference(
        r for r in fiscal if r.period.length == HOUR and is_usable(r.period)
    ):
        hour = reading.period
        if hour.start not in hours:
            hours[hour.start] = Energy(reading.kwh, Source.METER, reading.estimated)
    return Consumption(
        quarters,
        {start: energy for start, energy in hours.items() if _is_needed(start, energy, quarters)},
    )


def energy_in(period: Period, readings: Iterable[MeterReading], source: Source) -> Energy | None:
    """From the readings that fill a period of any length. They come in order of receipt."""
    within = _by_preference(reading for reading in readings if period.covers(reading.period))
    return _total(parts, source) if (parts := _cover(within, period.length)) else None


def _by_preference(readings: Iterable[MeterReading]) -> list[MeterReading]:
    latest_first = list(readings)[::-1]
    return sorted(latest_first, key=lambda reading: reading.estimated)


def _is_needed(start: datetime, hourly: Energy, quarters: dict[datetime, Energy]) -> bool:
    parts = [quarters.get(start + n * QUARTER) for n in range(4)]
    if hourly.estimated and any(part is not None and part.is_real_fiscal for part in parts):
        return False
    return not all(
        part is not None and part.source is Source.METER and part.estimated <= hourly.estimated
        for part in parts
    )


def _by_quarter(readings: Iterable[MeterReading], source: Source) -> dict[datetime, Energy]:
    candidates: dict[datetime, list[MeterReading]] = {}
    for reading in _by_preference(readings):
        start = floor(reading.period.start)
        if reading.period.end <= start + QUARTER:
            candidates.setdefault(start, []).append(reading)
    energies = {}
    for start, found in candidates.items():
        if parts := _cover(found, QUARTER):
            energies[start] = _total(parts, source)
    return energies


def _total(parts: list[MeterReading], source: Source) -> Energy:
    kwh = sum((part.kwh for part in parts), Decimal(0))
    return Energy(kwh, source, any(part.estimated for part in parts))


def _cover(candidates: list[MeterReading], length: timedelta) -> list[MeterReading]:
    """Of the readings within a period of this length, choose some that fill it exactly, or none.

    A stray part does not hide an earlier reading of the whole period.
    """
    parts: list[MeterReading] = []
    for candidate in candidates:
        if not any(candidate.period.overlaps(part.period) for part in parts):
            parts.append(candidate)
    whole = [c for c in candidates if c.period.length == length][:1]
    if sum((part.period.length for part in parts), timedelta()) != length:
        return whole
    if whole and not whole[0].estimated and any(part.estimated for part in parts):
        return whole
    return parts
