"""A unit's programme (desglose): its planned power at busbars. Capacity procedure, 11.2."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from gateway.core.errors import InvalidError
from gateway.core.periods import Period, madrid, merge, require_aligned, require_disjoint
from gateway.registry.rules.records import kw
from gateway.registry.rules.unit_history import UnitHistory, require_own_time

_MOST_OF_CONTRACTED = 10  # a slip of the unit makes it 1,000 times
_MOST_WITH_NO_SITES_KW = Decimal(5_000_000)
_LATE = timedelta(days=1)  # for an operator to adopt, for an order that is just over
_HISTORY = timedelta(days=35)


@dataclass(frozen=True, slots=True)
class ProgrammePeriod:
    period: Period
    kw: Decimal


class Adoption(NamedTuple):
    """An operator's choice of a programme that an order was not issued on."""

    reason: str
    by: str
    at: datetime


@dataclass(frozen=True, slots=True)
class Receipt:
    """Which programme a figure came from, and when Relevo received it."""

    programme_id: int
    received_at: datetime
    annulled: bool = False  # since the order froze it
    adoption: Adoption | None = None


class Planned(Struct, frozen=True, gc=False, array_like=True):
    """The programme of one quarter-hour. A large plan makes tens of thousands."""

    kw: Decimal
    receipt: Receipt | None = None


# By the start of each quarter-hour. One that is absent has no programme.
Baseline = dict[datetime, Planned]


def check_programme(periods: Sequence[ProgrammePeriod]) -> None:
    if not periods:
        raise InvalidError("empty_programme")
    for entry in periods:
        require_aligned(entry.period)
        if entry.kw < 0:
            raise InvalidError("negative_programme", period=entry.period, kw=entry.kw)
    require_disjoint(entry.period for entry in periods)


def extent(periods: Sequence[ProgrammePeriod]) -> Period:
    return Period(min(p.period.start for p in periods), max(p.period.end for p in periods))


def earliest_end(now: datetime, duties: Sequence[Period] | None) -> datetime:
    """Return when a programme must not yet have ended. Staff load history, around `duties` too."""
    if duties is None:
        return now - _LATE
    return min([now, *(duty.start for duty in duties)]) - _HISTORY


def check_possible(
    periods: Sequence[ProgrammePeriod],
    contracted_kw: Decimal | None,
    firm_kw: Decimal | None,
    ends_after: datetime,
) -> None:
    """Refuse a programme that cannot be true. One merely above contracted power is only flagged."""
    if (end := extent(periods).end) <= ends_after:
        raise InvalidError("programme_past", end=madrid(end))
    most_kw = _MOST_WITH_NO_SITES_KW
    if contracted_kw:
        most_kw = _MOST_OF_CONTRACTED * max(contracted_kw, firm_kw or contracted_kw)
    highest = max(periods, key=lambda entry: entry.kw)
    if highest.kw > most_kw:
        raise InvalidError(
            "impossible_programme", period=highest.period, power=kw(highest.kw), most=kw(most_kw)
        )


def holder_for(
    periods: Sequence[ProgrammePeriod], history: UnitHistory, sender: str | None
) -> str | None:
    """Return whose programme it is: its sender's or, if staff send it, its time's only holder's."""
    spans = merge(entry.period for entry in periods)
    for span in spans:
        require_own_time(history, sender, span)
    holders = {u.provider for held, u in history.versions if any(map(held.overlaps, spans))}
    return sender or (holders.pop() if len(holders) == 1 else None)


def quarters_within(window: Period, spans: Iterable[Period]) -> list[datetime]:
    return [q for span in spans if (part := span.intersection(window)) for q in part.quarters()]


def in_force(baseline: Baseline) -> Baseline:
    """Leave out the quarter-hours whose programme has been annulled."""
    return {q: each for q, each in baseline.items() if not (each.receipt and each.receipt.annulled)}


def last_programme(
    received: Iterable[tuple[ProgrammePeriod, Receipt | None]], window: Period
) -> Baseline:
    """Give each quarter-hour of the window its last programme, from periods in order of receipt."""
    baseline: Baseline = {}
    for entry, receipt in received:
        if shared := entry.period.intersection(window):
            baseline |= dict.fromkeys(shared.quarters(), Planned(entry.kw, receipt))
    return baseline
