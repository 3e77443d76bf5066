"""What opens a case against a unit. Capacity procedure, 11, 12.4 and 16."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from gateway.rules.capacity_pay import STEPS, FailedOrder, failures
from gateway.rules.periods import MADRID


class Cause(StrEnum):
    """The first three are also flags of a verdict."""

    PROGRAMME_MISSING = "programme_missing"
    PROGRAMME_INCORRECT = "programme_incorrect"
    HIDDEN_UNAVAILABILITY = "hidden_unavailability"
    THIRD_FAILURE = "third_failure"
    OTHER = "other"


class CaseStatus(StrEnum):
    OPEN = "open"
    CONFIRMED = "confirmed"
    DISMISSED = "dismissed"


_FLAGGED = {
    Cause.PROGRAMME_MISSING: "Order {} had no programme for some of its quarter-hours.",
    Cause.PROGRAMME_INCORRECT: "The programme of order {} was incorrect.",
    Cause.HIDDEN_UNAVAILABILITY: "Order {} showed an unavailability that had not been declared.",
}


@dataclass(frozen=True, slots=True)
class Judged:
    """An order, with what its latest verdict says."""

    id: int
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
    def flag_keys(self) -> dict[Cause, str]:
        return {cause: f"{cause}:{self.id}" for cause in _FLAGGED}


@dataclass(frozen=True, slots=True)
class Finding:
    key: str | None  # the same facts always give the same one; None for a case opened by hand
    unit: str
    provider: str
    cause: Cause
    detail: str
    orders: Sequence[int] = ()


def of_flags(order: Judged) -> list[Finding]:
    return [
        Finding(
            key, order.unit, order.provider, cause, _FLAGGED[cause].format(order.id), [order.id]
        )
        for cause, key in order.flag_keys.items()
        if cause in order.flags
    ]


def of_failures(order: Judged, failed: Iterable[FailedOrder]) -> list[Finding]:
    """The case of the order's unit and year, if `failed` holds three final failures."""
    final = [failure for failure in failures(failed) if failure.is_final][: len(STEPS)]
    if len(final) < len(STEPS):
        return []
    orders = [order_id for failure in final for order_id in failure.orders]
    detail = f"It failed three activations or tests in {order.year}, by final verdicts."
    cause = Cause.THIRD_FAILURE
    return [Finding(order.year_key, order.unit, order.provider, cause, detail, orders)]
