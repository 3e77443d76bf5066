"""The notice of an order to interrupt, and the periods in which it is judged. PO 15.2, 5 and 6."""

from datetime import timedelta

from gateway.core.periods import MINUTE, Period, ceil, floor
from gateway.interruptibility.contracts.rules.presets import NOTICE_MINUTES
from gateway.orders.rules.duties import RECORD, Interrupt, Option
from gateway.orders.rules.orders import Order


def interrupt_duty(order: Order) -> Interrupt:
    """Return the duty of one of this service's orders."""
    assert isinstance(order.duty, Interrupt)
    return order.duty


def notice(option: Option) -> timedelta:
    return NOTICE_MINUTES[option] * MINUTE


def record_periods(executed: Period) -> list[Period]:
    """Return the clock's five-minute periods that lie wholly within an execution.

    One that began before it also holds consumption that was allowed, so it cannot be judged.
    """
    first = ceil(executed.start, RECORD)
    count = (floor(executed.end, RECORD) - first) // RECORD
    return [Period(first + n * RECORD, first + (n + 1) * RECORD) for n in range(count)]
