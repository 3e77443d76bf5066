"""The order book that a site or a provider is sent."""

from collections.abc import Sequence

import msgspec

from gateway.orders.rules.duties import Deliver, Interrupt, Limit
from gateway.orders.rules.orders import Order


def encode_entry(order: Order, limits: Sequence[Limit]) -> str:
    """One order as one login sees it. An order to deliver asks a consumer's controller nothing."""
    kw = float(order.reduce_kw)
    steps = [
        {
            "start": limit.start,
            "end": limit.start + limit.length,
            "kw": None if limit.kw is None else float(limit.kw),
        }
        for limit in limits
    ]
    duty: dict[str, object] = {"unit_reduce_kw": kw, "limits": steps}
    if isinstance(order.duty, Interrupt):
        duty["option"] = order.duty.option
    if isinstance(order.duty, Deliver):
        duty = {
            "unit_reduce_kw": 0.0,
            "limits": [],
            "direction": order.direction,
            "unit_deliver_kw": kw,
            "targets": steps,
        }
    return msgspec.json.encode(
        {
            "id": order.id,
            "version": order.version,
            "service": order.service,
            "unit": order.unit,
            "start": order.period.start,
            "end": order.period.end,
            "status": order.status,
            **duty,
        }
    ).decode()


def encode_book(revision: int, entries: Sequence[str]) -> bytes:
    return f'{{"revision":{revision},"orders":[{",".join(entries)}]}}'.encode()
