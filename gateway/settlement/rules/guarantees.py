"""What prior and payment guarantees share: an append-only ledger of movements."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import ConflictError, InvalidError
from gateway.settlement.rules.money import ZERO_EUR


class MovementKind(StrEnum):
    DEPOSIT = "deposit"
    RELEASE = "release"
    EXECUTION = "execution"
    FORFEITURE = "forfeiture"
    CANCELLATION = "cancellation"  # of a prior guarantee that was never deposited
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
    prior_id: int | None = None  # None for a payment guarantee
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


def reversal(mistaken: Movement, standing: Sequence[Movement], reason: str) -> Movement:
    """Undo the latest of a guarantee's `standing` movements, which are oldest first."""
    if mistaken.kind in (MovementKind.REVERSAL, MovementKind.CANCELLATION):
        raise ConflictError(
            "not_reversible",
            f"Movement {mistaken.id} is a {mistaken.kind}. Record again what it took back.",
        )
    if mistaken not in standing:
        raise ConflictError("already_reversed", f"Movement {mistaken.id} is already reversed.")
    if (last := standing[-1]) != mistaken:
        raise ConflictError(
            "later_movement",
            f"Movement {last.id}, a {last.kind}, came after that one. Reverse it first.",
        )
    kind = MovementKind.REVERSAL
    return replace(mistaken, kind=kind, due_on=None, reason=reason, reverses=mistaken.id, id=0)


def require_past(field: str, day: date, today: date) -> None:
    if day > today:
        raise InvalidError("day_in_future", f"{field} is {day}. Give {today} or an earlier day.")
