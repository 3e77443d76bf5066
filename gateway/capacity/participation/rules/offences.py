"""What opens a case against a unit. Orden TED/966/2026, article 28.1."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.capacity.settlement.rules.pay_and_penalties import STEPS, FailedOrder, failures
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import MADRID


class Cause(StrEnum):
    """The first three are also flags of a verdict."""

    PROGRAMME_MISSING = "programme_missing"
    PROGRAMME_INCORRECT = "programme_incorrect"
    HIDDEN_UNAVAILABILITY = "hidden_unavailability"
    THIRD_FAILURE = "third_failure"
    INFORMATION_WITHHELD = "information_withheld"
    OTHER = "other"  # not yet stated


class CaseStatus(StrEnum):
    OPEN = "open"
    CONFIRMED = "confirmed"
    DISMISSED = "dismissed"


PROGRAMME_CAUSES = (Cause.PROGRAMME_MISSING, Cause.PROGRAMME_INCORRECT)
_REPEATED = 2  # activations in a calendar year

_VERDICT_FLAGS = (*PROGRAMME_CAUSES, Cause.HIDDEN_UNAVAILABILITY)


@dataclass(frozen=True, slots=True)
class JudgedOrder:
    """An order, with what its latest verdict says."""

    id: int
    activation_id: int
    unit: str
    provider: str
    start: datetime
    flags: Collection[str]
    is_final_failure: bool

    @property
    def year(self) -> int:
        return self.start.astimezone(MADRID).year

    @property
    def year_key(self) -> str:
        return f"{Cause.THIRD_FAILURE}:{self.unit}:{self.year}"

    @property
    def programmes_key(self) -> str:
        return f"programmes:{self.unit}:{self.year}"

    @property
    def flag_keys(self) -> dict[Cause, str]:
        return {cause: f"{cause}:{self.id}" for cause in _VERDICT_FLAGS}


@dataclass(frozen=True, slots=True)
class Finding:
    """Grounds for an offence case."""

    key: str | None  # the same facts always give the same one; None for a case opened by hand
    unit: str
    provider: str
    cause: Cause
    detail: Message
    orders: Sequence[int] = ()


def of_flags(order: JudgedOrder, case_keys: Collection[str]) -> list[Finding]:
    """Return what one order shows by itself. Orden TED/966/2026, article 28.1.c.

    Its programme opens no case. It only bears out an old one, decided under the draft order.
    """
    return [
        Finding(
            key,
            order.unit,
            order.provider,
            cause,
            Message(f"offence_flag.{cause}", order=order.id),
            [order.id],
        )
        for cause, key in order.flag_keys.items()
        if cause in order.flags and (cause not in PROGRAMME_CAUSES or key in case_keys)
    ]


def of_programmes(orders: Iterable[JudgedOrder]) -> list[Finding]:
    """Return the case of one unit's year, if its programmes were repeatedly missing or wrong.

    Orden TED/966/2026, article 28.1.d. The latest flag names the case.
    """
    flagged = [order for order in orders if any(c in order.flags for c in PROGRAMME_CAUSES)]
    count = len({order.activation_id for order in flagged})
    if count < _REPEATED:
        return []
    flagged.sort(key=lambda order: (order.start, order.id))
    last, ids = flagged[-1], [order.id for order in flagged]
    cause = next(cause for cause in PROGRAMME_CAUSES if cause in last.flags)
    detail = Message("offence.repeated_programmes", count=count, year=last.year)
    return [Finding(last.programmes_key, last.unit, last.provider, cause, detail, ids)]


def of_failures(order: JudgedOrder, failed: Iterable[FailedOrder]) -> list[Finding]:
    """Return the case of the order's unit and year, if `failed` holds three final failures."""
    final = [failure for failure in failures(failed) if failure.is_final][: len(STEPS)]
    if len(final) < len(STEPS):
        return []
    orders = [order_id for failure in final for order_id in failure.orders]
    detail = Message("offence.third_failure", year=order.year)
    cause = Cause.THIRD_FAILURE
    return [Finding(order.year_key, order.unit, order.provider, cause, detail, orders)]


def stated_cause(opened_as: Cause, stated: Cause | None) -> Cause:
    """Return the cause to confirm a case under. Orden TED/966/2026, articles 28.1 and 28.3."""
    cause = stated or opened_as
    if cause is Cause.OTHER:
        lawful = [each for each in Cause if each is not Cause.OTHER]
        raise ConflictError("cause_needed", lawful=lawful)
    if opened_as not in (cause, Cause.OTHER):
        raise ConflictError("cause_differs", opened_as=opened_as, cause=cause)
    return cause
