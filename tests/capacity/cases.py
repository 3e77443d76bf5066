"""Builders shared by the tests of the rules."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from gateway.core.errors import RelevoError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.duties import Reduce
from gateway.orders.rules.orders import Order
from gateway.registry.rules.records import Dispatch
from gateway.schedules.rules.programmes import Planned

RULES = OrderSettings()
EVENING = datetime(2027, 1, 12, 17, tzinfo=UTC)  # a Tuesday, 18:00 in Madrid


def dec(value):
    return None if value is None else Decimal(str(value))


def at(minutes, seconds=0):
    return EVENING + timedelta(minutes=minutes, seconds=seconds)


def span(start, end):
    return Period(at(start), at(end))


def baseline(kws, start=0):
    return {at(start + 15 * n): Planned(dec(kw)) for n, kw in enumerate(kws) if kw is not None}


def order(number=1, **changes):
    """2,000 kW from 18:00 to 19:00, issued at 14:00."""
    fields = {
        "period": span(0, 60),
        "reduce_kw": dec(2000),
        "counted_kw": dec(2000),
        "parameters": RULES,
        "issued_at": at(-240),
        "ack_due_at": at(-225),
    }
    return Order(
        number,
        1,
        1,
        f"U{number}",
        "P",
        Dispatch.SITES,
        **{"service": "capacity", "duty": Reduce()} | fields | changes,
    )


@contextmanager
def outcome(code):
    """Expect a refusal with this code, or none."""
    if code is None:
        yield
        return
    with pytest.raises(RelevoError) as caught:
        yield
    assert caught.value.code == code
