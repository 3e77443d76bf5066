"""What an order asks of its unit: to reduce, to deliver or to interrupt."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.core.periods import QUARTER, Period, ceil, floor
from gateway.registry.rules.records import UnitKind

RECORD = timedelta(minutes=5)  # the period by which an interruption is judged


class Option(StrEnum):
    A = "A"
    B = "B"
    C = "C"


class Use(StrEnum):
    TECHNICAL = "technical"
    ECONOMIC = "economic"


@dataclass(frozen=True, slots=True)
class Reduce:
    """Draw less than the unit's programme, by the order's power."""


@dataclass(frozen=True, slots=True)
class Deliver:
    """Deliver the order's power, as a generating unit does in a test."""

    generator: UnitKind


@dataclass(frozen=True, slots=True)
class Interrupt:
    """Draw no more than a residual power, `pmax_kw`. PO 15.2, 5 and 6.

    The terms are frozen with the order, so that a later change to its contract rewrites no verdict.
    """

    contract: str
    option: Option
    use: Use
    pmax_kw: Decimal
    associated_generation: bool = False


Duty = Reduce | Deliver | Interrupt


class Limit(NamedTuple):
    """The most to draw for a time, or the least to deliver. `kw` is None with no programme."""

    start: datetime
    kw: Decimal | None
    length: timedelta = QUARTER


class OrderLimits(NamedTuple):
    """The limits that carry out a duty."""

    unit: list[Limit]
    by_site: dict[str, list[Limit]]  # at each site's own meter


def holds_a_record(start: datetime, end: datetime) -> bool:
    """Say whether a whole five-minute period of the clock lies between two instants."""
    return ceil(start, RECORD) + RECORD <= end


def served_period(duty: Duty, start: datetime, end: datetime) -> Period | None:
    """Return the part of an order's time that can be judged, or None if there is none.

    An interruption counts up to its end, if that leaves it a five-minute record. The other duties
    count in whole quarter-hours.
    """
    if isinstance(duty, Interrupt):
        return Period(start, end) if holds_a_record(start, end) else None
    return Period(start, floor(end)) if floor(end) > start else None
