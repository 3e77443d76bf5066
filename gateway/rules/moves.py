"""Asking for a transfer or a cession, and its way to approval. Capacity procedure, 6; Order, 21."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.rules.errors import ConflictError, InvalidError
from gateway.rules.periods import EARLIEST, LATEST, MADRID, madrid
from gateway.rules.registry import Award
from gateway.rules.statements import SettlementPeriod
from gateway.rules.terms import Terms


class MoveKind(StrEnum):
    TRANSFER = "transfer"  # the unit passes to a new holder
    CESSION = "cession"  # firm power passes to other units


class MoveStatus(StrEnum):
    REQUESTED = "requested"
    AGREED = "agreed"
    APPROVED = "approved"
    REJECTED = "rejected"
    DECLINED = "declined"
    WITHDRAWN = "withdrawn"
    LAPSED = "lapsed"  # its day came with no decision

    @property
    def is_open(self) -> bool:
        return self in (MoveStatus.REQUESTED, MoveStatus.AGREED)


@dataclass(frozen=True, slots=True)
class Wish:
    """Firm power to cede to a unit, from awards at one price or at any."""

    unit: str
    firm_kw: Decimal
    price_eur_per_mw_year: Decimal | None = None


@dataclass(frozen=True, slots=True)
class Part:
    """What one unit and its provider receive. Fixed when asked for, since they agree to it."""

    provider: str
    unit: str
    awards: tuple[Award, ...]
    agreed_at: datetime | None = None
    agreed_by: str | None = None


@dataclass(frozen=True, slots=True)
class Move:
    """A transfer or a cession."""

    kind: MoveKind
    unit: str
    provider: str  # who gives
    parts: tuple[Part, ...]
    effective_at: datetime
    reason: str | None
    asked_at: datetime
    asked_by: str
    id: int = 0  # until it is stored
    status: MoveStatus = MoveStatus.REQUESTED
    decided_at: datetime | None = None
    decided_by: str | None = None
    decision_reason: str | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.id}"

    @property
    def receivers(self) -> list[str]:
        return sorted({part.provider for part in self.parts})

    @property
    def units(self) -> list[str]:
        return sorted({self.unit, *(part.unit for part in self.parts)})

    @property
    def awaited(self) -> list[str]:
        """The providers that have yet to agree."""
        return sorted({part.provider for part in self.parts if part.agreed_at is None})


def ask_before(effective_at: datetime, terms: Terms) -> datetime:
    """The start of the 15th of the month before."""
    month_before = SettlementPeriod.month_of(effective_at - timedelta(days=1)).span
    deadline = month_before.start.astimezone(MADRID) + timedelta(terms.transfer_request_day - 1)
    return min(deadline.astimezone(UTC), effective_at)


def earliest_effect(now: datetime, terms: Terms) -> datetime:
    first = SettlementPeriod.month_of(now).span.end
    return first if now < ask_before(first, terms) else SettlementPeriod.month_of(first).span.end


def effect(day: date | None, now: datetime, terms: Terms) -> datetime:
    """When a request made now takes effect. With no day, it is for the 1st of the next month."""
    if day is None:
        effective_at = SettlementPeriod.month_of(now).span.end
    elif day.day == 1 and EARLIEST.year <= day.year < LATEST.year:
        effective_at = datetime.combine(day, time(), MADRID).astimezone(UTC)
    else:
        raise InvalidError(
            "not_first_of_month",
            f"effective_on: give the 1st of a month to come, not {day}. The earliest is "
            f"{_day(earliest_effect(now, terms))}.",
        )
    if now >= (deadline := ask_before(effective_at, terms)):
        raise InvalidError(
            "request_too_late",
            f"effective_on: to take effect on {_day(effective_at)}, it had to be asked for before "
            f"{madrid(deadline)}. Ask for {_day(earliest_effect(now, terms))} or a later 1st.",
        )
    return effective_at


def agree(move: Move, providers: Collection[str], now: datetime, by: str) -> Move:
    """Note these providers' agreement. The first of each stays."""
    _require_open(move)
    parts = tuple(
        replace(part, agreed_at=now, agreed_by=by)
        if part.provider in providers and part.agreed_at is None
        else part
        for part in move.parts
    )
    move = replace(move, parts=parts)
    return move if move.awaited else replace(move, status=MoveStatus.AGREED)


def decide(move: Move, status: MoveStatus, now: datetime, by: str, reason: str | None) -> Move:
    _require_open(move)
    if status is MoveStatus.APPROVED and move.awaited:
        raise ConflictError(
            "not_agreed",
            f"The {move} still needs the agreement of {', '.join(move.awaited)}. It must be "
            f"agreed, and then approved, before {madrid(move.effective_at)}.",
        )
    return replace(move, status=status, decided_at=now, decided_by=by, decision_reason=reason)


def _require_open(move: Move) -> None:
    if move.status is MoveStatus.LAPSED:
        raise ConflictError(
            "request_lapsed",
            f"The {move} had to be approved before {madrid(move.effective_at)}. Ask again, for a "
            f"later month.",
        )
    if not move.status.is_open:
        raise ConflictError(
            "request_decided", f"The {move} is already {move.status}. A change needs a new request."
        )


def _day(instant: datetime) -> date:
    return instant.astimezone(MADRID).date()
