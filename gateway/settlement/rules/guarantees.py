"""The append-only ledger of every guarantee: a provider's for payments, or a unit's own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.settlement.rules.money import ZERO_EUR


class MovementKind(StrEnum):
    DEPOSIT = "deposit"
    RELEASE = "release"
    EXECUTION = "execution"
    FORFEITURE = "forfeiture"
    CANCELLATION = "cancellation"  # of a unit's guarantee that was never deposited
    REPLACEMENT_DEMAND = "replacement_demand"  # of a bank guarantee; it moves no money
    REVERSAL = "reversal"  # of a mistaken movement; from then on, neither counts


class GuaranteeForm(StrEnum):
    BANK_GUARANTEE = "bank_guarantee"
    CASH = "cash"


@dataclass(frozen=True, slots=True)
class Movement:
    kind: MovementKind
    provider: str
    amount_eur: Decimal = ZERO_EUR
    prior_id: int | None = None  # of a unit's guarantee, which its service keeps
    unit: str | None = None  # None, like `prior_id`, for a payment guarantee
    deposit_id: int | None = None
    invoice_id: int | None = None  # which an execution pays
    form: GuaranteeForm | None = None
    reference: str | None = None
    issuer: str | None = None
    deposited_on: date | None = None
    valid_until: date | None = None
    due_on: date | None = None  # of the refund, the execution's value or the replacement
    reason: str | None = None
    reverses: int | None = None
    id: int = 0  # until it is stored


def moved_eur(movements: Iterable[Movement], *kinds: MovementKind) -> Decimal:
    return sum((each.amount_eur for each in movements if each.kind in kinds), ZERO_EUR)


def balance_eur(movements: Iterable[Movement]) -> Decimal:
    signed = (m.amount_eur if m.kind is MovementKind.DEPOSIT else -m.amount_eur for m in movements)
    return sum(signed, ZERO_EUR)


def reversal(mistaken: Movement, in_force: Sequence[Movement], reason: str) -> Movement:
    """Undo the latest of a guarantee's movements `in_force`, which are oldest first."""
    if mistaken.kind in (MovementKind.REVERSAL, MovementKind.CANCELLATION):
        raise ConflictError("not_reversible", mistaken=mistaken.id, kind=_kind(mistaken))
    if mistaken not in in_force:
        raise ConflictError("already_reversed", mistaken=mistaken.id)
    if (last := in_force[-1]) != mistaken:
        raise ConflictError("later_movement", last=last.id, kind=_kind(last))
    kind = MovementKind.REVERSAL
    return replace(mistaken, kind=kind, due_on=None, reason=reason, reverses=mistaken.id, id=0)


def require_past(field: str, day: date, today: date) -> None:
    if day > today:
        raise InvalidError("day_in_future.ledger", field=field, day=day, today=today)


def _kind(movement: Movement) -> Message:
    return Message(f"settlement.movement.{movement.kind}")
