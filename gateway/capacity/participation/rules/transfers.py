"""A transfer or a cession, from its request to its approval. Orden TED/966/2026, article 21."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from decimal import Decimal
from enum import StrEnum
from itertools import count

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST, MADRID, add_months, madrid
from gateway.core.working_days import madrid_day
from gateway.registry.rules.records import Award

_NOTICE_MONTHS = 2


# The names of these two are in the OpenAPI document, where a "move" is a transfer or a cession.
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
class RequestedPart:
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
class TransferOrCession:
    """A request to transfer a unit or to cede its firm power, and what came of it."""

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

    @property
    def message(self) -> Message:
        return Message(f"transfer_request.{self.kind}", id=self.id)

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
    return add_months(effective_on.replace(day=1), -_NOTICE_MONTHS)


def allowed_days(kind: MoveKind, now: datetime) -> Iterator[date]:
    """Yield the days of effect that can still be asked for, from the earliest."""
    today = madrid_day(now)
    for day in (add_months(today.replace(day=1), months) for months in count(_NOTICE_MONTHS)):
        if today <= last_day_to_ask(day) and (kind is MoveKind.TRANSFER or day.month == 1):
            yield day


def effective_at(kind: MoveKind, day: date | None, now: datetime) -> datetime:
    """Return when a request made now takes effect: with no day, as early as it may."""
    earliest = next(allowed_days(kind, now))
    if refusal := _refusal(kind, day := day or earliest, now):
        code, why = refusal
        raise InvalidError(code, Message("effective_day.refused", why=why, earliest=earliest))
    return datetime.combine(day, time(), MADRID).astimezone(UTC)


def require_lawful_day(request: TransferOrCession) -> None:
    """Refuse to approve a request that only the draft order allowed."""
    if refusal := _refusal(request.kind, madrid_day(request.effective_at), request.asked_at):
        code, why = refusal
        raise ConflictError(code, Message("effective_day.reject", request=request, why=why))


def _refusal(kind: MoveKind, day: date, asked_at: datetime) -> tuple[str, Message] | None:
    """Return the error's code and the reason, if a request may not take effect on `day`."""
    is_first = day.day == 1 and EARLIEST.year <= day.year < LATEST.year - 1
    if kind is MoveKind.CESSION and not (is_first and day.month == 1):
        return "not_first_of_year", Message("effective_day.not_first_of_year", day=day)
    if not is_first:
        return "not_first_of_month", Message("effective_day.not_first_of_month", day=day)
    if madrid_day(asked_at) > (deadline := last_day_to_ask(day)):
        return "request_too_late", Message(f"asked_too_late.{kind}", day=day, deadline=deadline)
    return None


def agree(
    request: TransferOrCession, providers: Collection[str], now: datetime, by: str
) -> TransferOrCession:
    """Note these providers' agreement. The first of each stays."""
    _require_open(request)
    parts = tuple(
        replace(part, agreed_at=now, agreed_by=by)
        if part.provider in providers and part.agreed_at is None
        else part
        for part in request.parts
    )
    request = replace(request, parts=parts)
    return request if request.awaited else replace(request, status=MoveStatus.AGREED)


def decide(
    request: TransferOrCession, status: MoveStatus, now: datetime, by: str, reason: str | None
) -> TransferOrCession:
    _require_open(request)
    if status is MoveStatus.APPROVED and request.awaited:
        raise ConflictError(
            "not_agreed",
            request=request,
            awaited=request.awaited,
            effective_at=madrid(request.effective_at),
        )
    return replace(request, status=status, decided_at=now, decided_by=by, decision_reason=reason)


def _require_open(request: TransferOrCession) -> None:
    if request.status is MoveStatus.LAPSED:
        raise ConflictError(
            "request_lapsed", request=request, effective_at=madrid(request.effective_at)
        )
    if not request.status.is_open:
        status = Message(f"transfer_status.{request.status}")
        raise ConflictError("request_decided", request=request, status=status)
