"""What a book holds: one login's view of each order that has not ended. Transports encode it."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from gateway.orders.rules.duties import Deliver, Interrupt, Limit
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import Direction
from gateway.registry.rules.records import Party


class EntryLimit(Struct, frozen=True, gc=False):
    start: datetime
    end: datetime
    kw: float | None  # None where the unit had no programme


class Entry(Struct, frozen=True, gc=False, kw_only=True, omit_defaults=True):
    """One order as one login sees it. Entries are stored, so a new field needs a default."""

    id: int
    version: int
    service: str
    unit: str = ""
    start: datetime
    end: datetime
    status: str
    option: str | None = None  # of an interruption
    direction: str = Direction.REDUCE
    unit_reduce_kw: float
    unit_deliver_kw: float = 0.0
    limits: tuple[EntryLimit, ...]  # the most to draw
    targets: tuple[EntryLimit, ...] = ()  # the least to deliver
    limits_revision: int = 1  # rises when limits or targets change within one version


class Book(Struct, frozen=True, gc=False):
    revision: int = 0
    orders: tuple[Entry, ...] = ()


class AddressedBook(Book, frozen=True, kw_only=True):
    login: str
    party: Party


def entry(order: Order, limits: Sequence[Limit], limits_revision: int = 1) -> Entry:
    """Return an order's entry. An order to deliver asks a consumer's controller nothing."""
    duty, kw = order.duty, float(order.reduce_kw)
    delivers = isinstance(duty, Deliver)
    steps = tuple(
        EntryLimit(start, start + length, None if limit_kw is None else float(limit_kw))
        for start, limit_kw, length in limits
    )
    return Entry(
        id=order.id,
        version=order.version,
        service=order.service,
        unit=order.unit,
        start=order.period.start,
        end=order.period.end,
        status=order.status,
        option=duty.option if isinstance(duty, Interrupt) else None,
        direction=order.direction,
        unit_reduce_kw=0.0 if delivers else kw,
        unit_deliver_kw=kw if delivers else 0.0,
        limits=() if delivers else steps,
        targets=steps if delivers else (),
        limits_revision=limits_revision,
    )
