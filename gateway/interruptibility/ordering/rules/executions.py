"""The terms of an order to interrupt, and the time that it answers for. PO 15.2, 5 and 6."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.core.periods import MINUTE, Period, ceil, floor
from gateway.interruptibility.contracts.rules.presets import NOTICE_MINUTES, Option

RECORD = timedelta(minutes=5)


class Use(StrEnum):
    TECHNICAL = "technical"
    ECONOMIC = "economic"


@dataclass(frozen=True, slots=True)
class Execution:
    """Frozen with the order, so that a later change to its contract rewrites no verdict."""

    contract: str
    option: Option
    use: Use
    pmax_kw: Decimal
    associated_generation: bool = False


def notice(option: Option) -> timedelta:
    return NOTICE_MINUTES[option] * MINUTE


def record_periods(executed: Period) -> list[Period]:
    """The clock's five-minute periods that lie wholly within an execution.

    One that began before it also holds consumption that was allowed, so it cannot be judged.
    """
    first = ceil(executed.start, RECORD)
    count = (floor(executed.end, RECORD) - first) // RECORD
    return [Period(first + n * RECORD, first + (n + 1) * RECORD) for n in range(count)]


def holds_a_record(start: datetime, end: datetime) -> bool:
    """Say whether `record_periods` would give any."""
    return ceil(start, RECORD) + RECORD <= end
