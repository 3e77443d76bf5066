"""The order book that a site or a provider is sent."""

from collections.abc import Sequence

import msgspec

from gateway.rules.limits import Limit
from gateway.rules.orders import Order
from gateway.rules.periods import QUARTER


def encode_entry(order: Order, limits: Sequence[Limit]) -> str:
    """One order as one login sees it."""
    return msgspec.json.encode(
        {
            "id": order.id,
            "version": order.version,
            "service": order.service,
            "unit": order.unit,
            "start": order.period.start,
            "end": order.period.end,
            "status": order.status,
            "unit_reduce_kw": float(order.reduce_kw),
            "limits": [
                {
                    "start": limit.start,
                    "end": limit.start + QUARTER,
                    "kw": None if limit.kw is None else float(limit.kw),
                }
                for limit in limits
            ],
        }
    ).decode()


def encode_book(revision: int, entries: Sequence[str]) -> bytes:
    return f'{{"revision":{revision},"orders":[{",".join(entries)}]}}'.encode()
