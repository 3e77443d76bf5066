"""Planned and forced outages, and the hours left out of the indices.

PO 15.2, 4.1.2, and Orden IET/2013/2013, 9.3 to 9.5.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, Period, clock_hours, madrid, merge
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.monthly_programmes import deadline
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.schedules.rules.unavailabilities import Declaration


def check_planned(declared: Declaration, contract: Contract) -> None:
    if not declared.period.is_aligned(HOUR):
        raise InvalidError("not_whole_hours", period=declared.period)
    if declared.unavailable_kw is not None:
        raise InvalidError("partial_planned_outage")
    if not contract.delivery.covers(declared.period):
        raise InvalidError(
            "outside_delivery_period", contract=contract.code, delivery=contract.delivery
        )


def why_late(period: Period, requested_at: datetime) -> Message | None:
    due = deadline(period.start)
    if requested_at < due:
        return None
    return Message("planned_outage.late", due=madrid(due))


def most_planned_hours(contract: Contract) -> int:
    return int(contract.delivery.hours * contract.preset.planned_outage_percent / 100)


def planned_hours(contract: Contract, planned: Iterable[Period]) -> int:
    """Count the hours of planned outage. An hour under two outages counts once."""
    return sum(period.length // HOUR for period in whole_hours(planned, contract.delivery))


def why_too_long(contract: Contract, accepted: Sequence[Period], period: Period) -> Message | None:
    most, used = most_planned_hours(contract), planned_hours(contract, accepted)
    total = planned_hours(contract, [*accepted, period])
    if total <= most:
        return None
    return Message(
        "planned_outage.too_long",
        most=most,
        planned_outage_percent=contract.preset.planned_outage_percent,
        added=total - used,
        left=max(most - used, 0),
    )


def require_room(contract: Contract, accepted: Sequence[Period], period: Period) -> None:
    if detail := why_too_long(contract, accepted, period):
        raise ConflictError("planned_outage_limit", detail)


def left_out(
    contract: Contract, bookings: Iterable[Booking], accepted: Iterable[Period]
) -> list[Period]:
    """Return the hours under an accepted outage, or in and around an execution."""
    preset = contract.preset
    before, after = preset.hours_before_order * HOUR, preset.hours_after_order * HOUR
    executions = filter(None, (booking.executed for booking in bookings))
    around = (Period(each.start - before, each.end + after) for each in executions)
    return whole_hours([*around, *accepted], contract.delivery)


def whole_hours(periods: Iterable[Period], within: Period) -> list[Period]:
    shared = filter(None, (period.intersection(within) for period in periods))
    return merge(map(clock_hours, shared))
