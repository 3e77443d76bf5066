"""A transfer or a cession, from its request to its approval. Orden TED/966/2026, article 21."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from decimal import Decimal
from enum import StrEnum
from itertools import count

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import EARLIEST, LATEST, MADRID, madrid
from gateway.core.working_days import madrid_day
from gateway.registry.rules.records import Award

ARTICLE = "Orden TED/966/2026, article 21.6"
_NOTICE_MONTHS = 2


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

    @property
    def awards(self) -> list[Award]:
        return [award for part in self.parts for award in part.awards]

    @property
    def last_year(self) -> int | None:
        """The year in which a cession ends. A transfer has none."""
        if self.kind is MoveKind.TRANSFER:
            return None
        return madrid_day(max(a.period.end for a in self.awards) - datetime.resolution).year


def last_day_to_ask(effective_on: date) -> date:
    """Return the day two months before a 1st, all of which is in time. Article 21.6."""
    return _first(effective_on, -_NOTICE_MONTHS)


def allowed_days(kind: MoveKind, now: datetime) -> Iterator[date]:
    """Yield the days of effect that can still be asked for, from the earliest."""
    today = madrid_day(now)
    for day in (_first(today, months) for months in count(_NOTICE_MONTHS)):
        if today <= last_day_to_ask(day) and (kind is MoveKind.TRANSFER or day.month == 1):
            yield day


def effect(kind: MoveKind, day: date | None, now: datetime) -> datetime:
    """Return when a request made now takes effect: with no day, as early as it may."""
    earliest = next(allowed_days(kind, now))
    if refusal := _refusal(kind, day := day or earliest, now):
        code, why = refusal
        raise InvalidError(code, f"effective_on: {why} ({ARTICLE}). The earliest is {earliest}.")
    return datetime.combine(day, time(), MADRID).astimezone(UTC)


def require_lawful_day(move: Move) -> None:
    """Refuse to approve a request that only the draft order allowed."""
    if refusal := _refusal(move.kind, madrid_day(move.effective_at), move.asked_at):
        code, why = refusal
        raise ConflictError(code, f"Reject the {move}, since {why} ({ARTICLE}).")


def _refusal(kind: MoveKind, day: date, asked_at: datetime) -> tuple[str, str] | None:
    is_first = day.day == 1 and EARLIEST.year <= day.year < LATEST.year - 1
    if kind is MoveKind.CESSION and not (is_first and day.month == 1):
        return "not_first_of_year", f"a cession starts on a 1 January to come, not on {day}"
    if not is_first:
        return "not_first_of_month", f"a transfer starts on the 1st of a month to come, not {day}"
    if madrid_day(asked_at) > (deadline := last_day_to_ask(day)):
        return "request_too_late", f"a {kind} for {day} had to be asked for by {deadline}"
    return None


def _first(day: date, months_later: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_later, 12)
    return date(year, month + 1, 1)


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
            f"later day.",
        )
    if not move.status.is_open:
        raise ConflictError(
            "request_decided", f"The {move} is already {move.status}. A change needs a new request."
        )
