"""What can be true of an unavailability. Capacity procedure, 11.1."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, MADRID, Period, madrid, madrid_year
from gateway.registry.rules.records import UnitKind, kw

# The procedure wants a forced outage reported as soon as it happens. This leaves a night for it.
_HOURS_TO_REPORT = 24


class Claim(StrEnum):
    """Why an unavailability should be left out. With neither, it is a plain forced outage."""

    PLANNED = "planned"
    FORCE_MAJEURE = "force_majeure"


@dataclass(frozen=True, slots=True)
class Declaration:
    period: Period
    unavailable_kw: Decimal | None  # None for the whole unit
    reason: str
    claim: Claim | None = None
    requested_at: datetime | None = None  # if it reached the operator earlier, by other means
    earlier_year: bool = False  # an operator vouches that it began in one


class Outage(NamedTuple):
    """An unavailability, for as long as it stood."""

    id: int
    period: Period
    kw: Decimal | None  # None for the whole unit


def is_declared(kind: UnitKind) -> bool:
    """Say whether a unit's availability comes from declarations, rather than from meters."""
    return kind in (UnitKind.THERMAL, UnitKind.STORAGE)


def check_start(declared: Declaration, now: datetime, *, by_provider: bool) -> None:
    """Refuse back-dating, which could excuse hours afterwards or charge the unit's next holder.

    An operator records a late report. One in an earlier year is likelier a slip, unless it says so.
    Force majeure may be claimed for any time: it counts only once an operator accepts it.
    """
    start, earliest = declared.period.start, now - _HOURS_TO_REPORT * HOUR
    if start >= earliest or declared.claim is Claim.FORCE_MAJEURE:
        return
    if by_provider:
        advice = Message("schedules.declare_from", earliest=madrid(earliest))
    elif start < madrid_year(now.astimezone(MADRID).year).start and not declared.earlier_year:
        advice = Message("schedules.check_year")
    else:
        return
    raise InvalidError(
        "unavailability_too_old", start=madrid(start), hours=_HOURS_TO_REPORT, advice=advice
    )


def check_power(declared: Declaration, unit_kw: Decimal) -> None:
    """Refuse more than `unit_kw`, the most that the unit draws or delivers, or 0 if unknown."""
    if unit_kw and (declared.unavailable_kw or 0) > unit_kw:
        raise InvalidError("unavailability_too_large", power=kw(unit_kw))
