"""Energy that a meter or a provider reports for a period, and which report counts.

`resolve` chooses among the readings of one source, as they are stored. The view `site_energy` then
takes the best source that has a figure. Nothing else decides which energy counts.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum, auto
from functools import lru_cache
from typing import NamedTuple, Self

from gateway.core.periods import HOUR, QUARTER, Period, floor

# No site draws this much: ten times Spain's peak. It keeps absurd numbers out of the arithmetic.
MAX_KW = 500_000_000
_MILLIWATT_HOUR = Decimal("0.000001")


class Source(StrEnum):
    """Where a site's energy comes from, best first."""

    METER = "meter"
    INTERVAL = "interval"
    COUNTER = "counter"
    POWER = "power"


class Rival(StrEnum):
    """A figure that does not count, but may contradict the one that does."""

    CORRECTION = auto()  # a later fiscal reading of another length
    RECORDS = auto()  # as the provider first reported them
    TELEMETRY = auto()


class Edition(NamedTuple):
    """What a distributor's file name says of its place among others: P1D_0031_0762_20270114.1."""

    name: str  # without its version, in capitals
    issued: str  # as YYYYMMDD
    version: int

    def replaces(self, other: "Edition") -> bool:
        """Say whether this is a later version of `other`, or an RF5D that rectifies that F5D."""
        if self.name == other.name:
            return self.version > other.version
        is_rectification = self.name.startswith("RF5D_") and other.name.startswith("F5D_")
        return is_rectification and self.issued >= other.issued


@dataclass(frozen=True, slots=True)
class MeterReading:
    """The energy imported in one period, as a file or a message reports it."""

    period: Period
    kwh: Decimal
    estimated: bool = False


class Received(NamedTuple):
    """A stored reading. With no kWh, its file names the period but has no usable value for it."""

    period: Period
    kwh: Decimal | None
    estimated: bool = False
    upload_id: int | None = None
    edition: Edition | None = None


class Counted(NamedTuple):
    """What one source's readings come to in a quarter-hour or a clock hour."""

    period: Period
    kwh: Decimal
    estimated: bool
    upload_id: int | None  # of the latest reading in it
    corrected_kwh: Decimal | None = None  # by a later real reading of another length
    first_kwh: Decimal | None = None  # what a provider first reported, if it has changed it since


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
    rivals: dict[Rival, dict[datetime, Decimal]] = field(default_factory=dict)  # by quarter-hour
    suspect: set[datetime] = field(default_factory=set)  # quarter-hours with only doubted telemetry

    @classmethod
    def of_meter(cls, readings: Iterable[MeterReading]) -> Self:
        """Return what one fiscal file says, with no other source beside it."""
        known = cls()
        for each in resolve([Received(r.period, r.kwh, r.estimated) for r in readings]):
            figures = known.hours if each.period.length == HOUR else known.quarters
            figures[each.period.start] = Energy(each.kwh, Source.METER, each.estimated)
        return known

    def in_hour(self, start: datetime) -> list[Energy] | None:
        """Return an hour's four quarters, or None if any is unknown. An hourly one is spread."""
        if hourly := self.hours.get(start):
            return [hourly._replace(kwh=hourly.kwh / 4)] * 4
        found = [energy for n in range(4) if (energy := self.quarters.get(start + n * QUARTER))]
        return found if len(found) == 4 else None


class _Candidate(NamedTuple):
    """A reading that still stands. They sort by preference: real first, and then the latest."""

    estimated: bool
    age: int  # the lower, the later it was received
    period: Period
    kwh: Decimal
    upload_id: int | None


def is_usable(period: Period) -> bool:
    """Say whether a reading is for a clock hour, a quarter-hour or a part of one."""
    return _slot(period) is not None


def not_superseded(received: Sequence[Received]) -> list[Received]:
    """Leave out readings that a later edition outranks, or that a later upload disowns.

    They come, and stay, in order of receipt. A version outranks the earlier versions of its file,
    and an issue the earlier issues, except that an estimate never outranks another file's real one.
    """
    by_period = defaultdict(list)
    for reading in received:
        if reading.edition:
            by_period[reading.period].append(reading)
    kept: list[Received] = []
    disowned: dict[datetime, list[Period]] = defaultdict(list)  # by clock hour
    for reading in reversed(received):
        if reading.edition and any(_outranks(r, reading) for r in by_period[reading.period]):
            continue
        if reading.kwh is None:
            disowned[floor(reading.period.start, HOUR)].append(reading.period)
        elif not disowned or not any(
            map(reading.period.overlaps, disowned.get(floor(reading.period.start, HOUR), ()))
        ):
            kept.append(reading)
    return kept[::-1]


def resolve(received: Sequence[Received], *, fiscal: bool = True) -> list[Counted]:
    """Return what counts of one site's readings from one source, which come in order of receipt.

    The latest wins, but an estimate never replaces a real one. An hourly reading counts only if it
    is fiscal, and only where its four quarter-hours are not as good.
    """
    chosen = _by_slot(not_superseded(received))
    first = {} if fiscal or len(received) == len(chosen) else _by_slot(received[::-1])
    changed = {
        s: each.kwh for s, each in first.items() if s in chosen and chosen[s].kwh != each.kwh
    }
    corrected: dict[Period, Decimal] = {}
    for hour in [slot for slot in chosen if slot.length == HOUR]:
        quarters = [chosen[q] for q in _quarters(hour) if q in chosen]
        if fiscal and _hourly_counts(chosen[hour], quarters):
            corrected.update(_by_later_quarters(chosen[hour], quarters))
        else:
            corrected.update(_by_later_hour(chosen.pop(hour), quarters if fiscal else ()))
    return [
        Counted(
            slot, each.kwh, each.estimated, each.upload_id, corrected.get(slot), changed.get(slot)
        )
        for slot, each in chosen.items()
    ]


def energy_in(period: Period, readings: Iterable[MeterReading], source: Source) -> Energy | None:
    """Return a period's energy, if the readings fill it. They come in order of receipt."""
    within = [
        _Candidate(reading.estimated, -n, reading.period, reading.kwh, None)
        for n, reading in enumerate(readings)
        if period.covers(reading.period)
    ]
    if not (parts := _choose_filling(sorted(within), period)):
        return None
    whole = _joined(period, parts)
    return Energy(whole.kwh, source, whole.estimated)


def _by_slot(received: Sequence[Received]) -> dict[Period, _Candidate]:
    """Fill each hour and quarter-hour that the readings can, preferring the last of them."""
    slots: dict[Period, list[_Candidate]] = defaultdict(list)
    for age, (period, kwh, estimated, upload_id, _) in enumerate(reversed(received)):
        if kwh is not None and (slot := _slot(period)):
            slots[slot].append(_Candidate(estimated, age, period, kwh, upload_id))
    return {
        slot: _joined(slot, parts)
        for slot, candidates in slots.items()
        if (parts := _choose_filling(sorted(candidates), slot))
    }


@lru_cache(maxsize=1 << 16)  # every site of a file has the same periods
def _slot(period: Period) -> Period | None:
    """Return the clock hour that a reading is for, or the quarter-hour that holds it."""
    if period.length == HOUR:
        return period if period.is_aligned(HOUR) else None
    start = floor(period.start)
    return Period(start, start + QUARTER) if period.end <= start + QUARTER else None


@lru_cache(maxsize=1 << 14)
def _quarters(hour: Period) -> list[Period]:
    return [Period(start, start + QUARTER) for start in hour.quarters()]


def _outranks(one: Received, other: Received) -> bool:
    assert one.edition is not None
    assert other.edition is not None
    return one.edition.replaces(other.edition) or (
        one.edition.issued > other.edition.issued and one.estimated <= other.estimated
    )


def _choose_filling(candidates: list[_Candidate], period: Period) -> list[_Candidate]:
    """Choose readings that fill a period, or none, from those within it in order of preference.

    A stray part does not hide an earlier reading of the whole period.
    """
    if candidates and candidates[0].period == period:
        return candidates[:1]
    parts: list[_Candidate] = []
    for candidate in candidates:
        if not any(candidate.period.overlaps(part.period) for part in parts):
            parts.append(candidate)
    whole = [c for c in candidates if c.period == period][:1]
    if sum((part.period.length for part in parts), timedelta()) != period.length:
        return whole
    if whole and not whole[0].estimated and any(part.estimated for part in parts):
        return whole
    return parts


def _joined(period: Period, parts: list[_Candidate]) -> _Candidate:
    if len(parts) == 1:
        return parts[0]
    latest = min(parts, key=lambda part: part.age)
    kwh = sum((part.kwh for part in parts), Decimal(0))
    return latest._replace(period=period, kwh=kwh, estimated=any(p.estimated for p in parts))


def _hourly_counts(hourly: _Candidate, quarters: Sequence[_Candidate]) -> bool:
    if hourly.estimated and not all(quarter.estimated for quarter in quarters):
        return False
    return sum(quarter.estimated <= hourly.estimated for quarter in quarters) < 4


def _by_later_hour(
    hourly: _Candidate, quarters: Sequence[_Candidate]
) -> Iterator[tuple[Period, Decimal]]:
    """Yield the quarter-hours, scaled to a real hourly reading that came after them."""
    total_kwh = sum(quarter.kwh for quarter in quarters)
    if hourly.estimated or hourly.kwh == total_kwh or any(q.age < hourly.age for q in quarters):
        return
    for quarter in quarters:
        kwh = hourly.kwh * quarter.kwh / total_kwh if total_kwh else hourly.kwh / 4
        yield quarter.period, kwh.quantize(_MILLIWATT_HOUR)


def _by_later_quarters(
    hourly: _Candidate, quarters: Sequence[_Candidate]
) -> Iterator[tuple[Period, Decimal]]:
    """Yield the hour, with each later real quarter-hour in place of its even share."""
    later = [q.kwh for q in quarters if q.age < hourly.age and not q.estimated]
    if later:
        yield hourly.period, sum(later) + hourly.kwh * (4 - len(later)) / 4
