"""A month's hours, added up into the few sums from which every index follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import MAX_PREC, Decimal, localcontext
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from gateway.core.periods import HOUR, Period, madrid_months
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.old_tariff import old_tariff_period
from gateway.interruptibility.contracts.rules.presets import PRESETS, Preset, Product
from gateway.metering.rules.power_readings import HOUR_US

# Ours: an unknown hour is taken to lie between nothing and this many times the contracted power.
MOST_OF_CONTRACTED = 3

_ZERO = Decimal(0)
# A site contracted at less could never keep a block available.
SMALLEST_BLOCK_KW = min(terms.block_kw for p in PRESETS.values() for terms in p.products.values())
_BACKLOG = 24 * HOUR  # the time that a month's last readings have to arrive


class Hour(NamedTuple):
    in_period_6: bool
    has_ended: bool
    kwh: Decimal | None = None
    is_fiscal: bool = False  # and not estimated
    programme_kwh: Decimal | None = None
    communications: bool | None = None  # None while it is not known
    is_excused: bool = False  # from having communications
    is_left_out: bool = False  # around an order, or under an accepted outage

    @property
    def has_programme(self) -> bool | None:
        """Whether the hour has a programme; None while one can still come."""
        return self.programme_kwh is not None or (False if self.has_ended else None)


class Levels(NamedTuple):
    large_kw: Decimal  # Pmax and the large product's award: an available hour is above it
    most_kw: Decimal  # that an unknown hour may hide


class Count(NamedTuple):
    good: int = 0
    bad: int = 0
    open: int = 0  # unknown, or yet to come


class Drawn(NamedTuple):
    """The consumption of some hours."""

    kwh: Decimal = _ZERO
    known_hours: int = 0
    open_hours: int = 0


class Deviation(NamedTuple):
    """How far consumption strayed from the programme, in the ended hours that have one."""

    compared_hours: int = 0
    programme_kwh: Decimal = _ZERO
    error_kwh: Decimal = _ZERO
    unmetered_hours: int = 0
    unmetered_programme_kwh: Decimal = _ZERO
    unmetered_most_error_kwh: Decimal = _ZERO


@dataclass(frozen=True, slots=True)
class Load:
    available: Count
    counted: Drawn  # without the hours left out, which the next two have
    period_6: Drawn
    other_periods: Drawn
    deviation: Deviation


@dataclass(frozen=True, slots=True)
class Tally:
    best: Load  # from each hour's best source
    fiscal: Load  # with every other source taken as unknown
    communications: Count
    presence: Count  # a coming hour's programme cannot be taken back, so it is good already
    coming_hours: int
    coming_programme_kwh: Decimal


def levels(contract: Contract, contracted_kw: Iterable[Decimal]) -> Levels:
    """Return a contract's levels, given the highest contracted power of each site it has had."""
    highest_kw = max([contract.pmax_kw + contract.awarded_kw(), *contracted_kw])
    large_kw = contract.pmax_kw + contract.awarded_kw(Product.LARGE)
    return Levels(large_kw, MOST_OF_CONTRACTED * highest_kw)


@lru_cache(maxsize=64)
def calendar(month: Period) -> dict[datetime, bool]:
    """Return the start of each hour of a month, and whether it is in period 6."""
    return {start: old_tariff_period(start) == 6 for start in month.hour_starts()}


def tally(hours: Sequence[Hour], levels: Levels) -> Tally:
    """Add up a month. An hour left out still counts in period 6's share (article 10.4.a).

    For communications and the programme's presence it counts for the provider, never against.
    """
    fiscal = [hour if hour.is_fiscal else hour._replace(kwh=None) for hour in hours]
    coming = [hour for hour in hours if not (hour.has_ended or hour.is_left_out)]
    with localcontext(prec=MAX_PREC):
        return Tally(
            _load(hours, levels),
            _load(fiscal, levels),
            _forgiving((h.communications, h.is_excused or h.is_left_out) for h in hours),
            _forgiving((h.has_programme, h.is_left_out) for h in hours),
            len(coming),
            _total(hour.programme_kwh for hour in coming),
        )


def is_available(hour: Hour, levels: Levels) -> bool | None:
    """Say whether the large product was available in an hour (article 9.2.b)."""
    return None if hour.kwh is None else hour.kwh > levels.large_kw


def _load(hours: Sequence[Hour], levels: Levels) -> Load:
    counted = [hour for hour in hours if not hour.is_left_out]
    return Load(
        _count(is_available(hour, levels) for hour in counted),
        _drawn([hour.kwh for hour in counted]),
        _drawn([hour.kwh for hour in hours if hour.in_period_6]),
        _drawn([hour.kwh for hour in hours if not hour.in_period_6]),
        _deviation(counted, levels.most_kw),
    )


def _forgiving(results: Iterable[tuple[bool | None, bool]]) -> Count:
    return _count(good for good, is_forgiven in results if not (is_forgiven and good is False))


def _count(results: Iterable[bool | None]) -> Count:
    listed = list(results)
    return Count(listed.count(True), listed.count(False), listed.count(None))


def _drawn(kwh: Sequence[Decimal | None]) -> Drawn:
    known = [each for each in kwh if each is not None]
    return Drawn(_total(known), len(known), len(kwh) - len(known))


def _deviation(hours: Sequence[Hour], most_kw: Decimal) -> Deviation:
    ended = [(h.programme_kwh, h.kwh) for h in hours if h.has_ended and h.programme_kwh is not None]
    compared = [(planned, kwh) for planned, kwh in ended if kwh is not None]
    unmetered = [planned for planned, kwh in ended if kwh is None]
    return Deviation(
        len(compared),
        _total(planned for planned, _ in compared),
        _total(abs(kwh - planned) for planned, kwh in compared),
        len(unmetered),
        _total(unmetered),
        _total(max(planned, most_kw - planned) for planned in unmetered),
    )


def _total(kwh: Iterable[Decimal | None]) -> Decimal:
    return sum(filter(None, kwh), _ZERO)


def sealed_to(now: datetime) -> datetime:
    """Return the start of the first month whose hours late readings may still mend."""
    return madrid_months(Period(now - _BACKLOG, now))[0].start


def longest_gap(offsets_us: Sequence[int]) -> timedelta:
    """Return an hour's longest gap, from its readings' offsets in order. Its ends count."""
    edges = pairwise([0, *offsets_us, HOUR_US])
    return timedelta(microseconds=max(later - earlier for earlier, later in edges))


def has_communications(gap: timedelta | None, preset: Preset) -> bool:
    """Say whether an hour's longest gap is short enough. None is an hour with no readings."""
    return gap is not None and gap <= timedelta(seconds=preset.communications_gap_seconds)
