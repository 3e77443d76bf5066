"""How much a contract may still be interrupted. Orden IET/2013/2013, article 5."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from gateway.core.periods import HOUR, MINUTE, Period
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import LEAST_BREAK_MINUTES
from gateway.interruptibility.ordering.rules.executions import notice
from gateway.orders.rules.duties import Option, Use

_LEAST_BREAK = LEAST_BREAK_MINUTES * MINUTE


class HourLimit(StrEnum):
    MONTH = "monthly_hours"
    DELIVERY_PERIOD = "yearly_hours"


@dataclass(frozen=True, slots=True)
class Booking:
    """An order, as the limits see it."""

    order_id: int
    period: Period
    option: Option
    use: Use
    withdrawn_at: datetime | None = None

    @property
    def counts(self) -> bool:
        """Whether it uses up hours: it does if it was cancelled once its notice had begun."""
        return not self.withdrawn_at or self.withdrawn_at >= self.period.start - notice(self.option)

    @property
    def executed(self) -> Period | None:
        end = self.withdrawn_at or self.period.end
        return Period(self.period.start, end) if end > self.period.start else None


@dataclass(frozen=True, slots=True)
class Allowance:
    limit: HourLimit
    span: Period
    most: timedelta
    used: timedelta

    @property
    def left(self) -> timedelta:
        return max(timedelta(), self.most - self.used)

    def admits(self, period: Period) -> bool:
        return _within(self.span, [period]) <= self.left


def allowances(
    contract: Contract, bookings: Sequence[Booking], months: Iterable[Period]
) -> list[Allowance]:
    """Return the allowance of each of `months`, and then that of the delivery period.

    An order takes the power of both products at once (PO 15.2, 6), so the lower limit binds.
    """
    held = [contract.preset.products[product] for product in contract.products]
    counted = [booking.period for booking in bookings if booking.counts]
    a_month = min(terms.most_hours_a_month for terms in held) * HOUR
    in_all = min(terms.most_hours_a_period for terms in held) * HOUR
    whole = contract.delivery
    return [
        *(Allowance(HourLimit.MONTH, month, a_month, _within(month, counted)) for month in months),
        Allowance(HourLimit.DELIVERY_PERIOD, whole, in_all, _within(whole, counted)),
    ]


def row_with(period: Period, bookings: Sequence[Booking]) -> list[Period]:
    """Return the executions that a new one would be in a row with, before and after it."""
    others = sorted(executed for booking in bookings if (executed := booking.executed))
    row, start, end = [], period.start, period.end
    for earlier in reversed([other for other in others if other.start < period.start]):
        if start - earlier.end >= _LEAST_BREAK:
            break
        row.append(earlier)
        start = earlier.start
    for later in (other for other in others if other.start >= period.start):
        if later.start - end >= _LEAST_BREAK:
            break
        row.append(later)
        end = later.end
    return sorted(row)


def last_turn(bookings: Sequence[Booking], use: Use) -> int:
    """Return the last order for this use, or 0.

    Each use has its own rotation, so an emergency costs nobody a turn at economic pay.
    """
    return max((b.order_id for b in bookings if b.use is use and b.counts), default=0)


def _within(span: Period, periods: Iterable[Period]) -> timedelta:
    return sum((part.length for p in periods if (part := p.intersection(span))), timedelta())
