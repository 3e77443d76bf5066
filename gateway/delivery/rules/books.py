"""What a book holds: one login's view of each order that has not ended. Transports encode it."""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct, json
from msgspec.structs import replace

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
    unit_deliver_kw: float | None = None
    limits: tuple[EntryLimit, ...]  # the most to draw
    targets: tuple[EntryLimit, ...] | None = None  # the least to deliver
    limits_revision: int = 1  # rises when limits or targets change within one version


class Book(Struct, frozen=True, gc=False):
    revision: int = 0
    orders: tuple[Entry, ...] = ()


class StoredBook(Struct, frozen=True, gc=False):
    """A login's book with its entries still unread, since thousands are pushed at once."""

    login: str
    party: Party
    revision: int
    entries_json: str  # a list of `Entry`

    def read(self) -> Book:
        return Book(self.revision, json.decode(self.entries_json, type=tuple[Entry, ...]))


def entry(order: Order) -> Entry:
    """Return what every login is told of an order. One to deliver asks for no reduction."""
    duty, kw = order.duty, float(order.reduce_kw)
    delivers = isinstance(duty, Deliver)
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
        unit_deliver_kw=kw if delivers else None,
        limits=(),
    )


def with_limits(entry: Entry, limits: Sequence[Limit]) -> Entry:
    """Return an entry with one login's limits, which are targets in an order to deliver."""
    steps = [
        EntryLimit(start, start + length, None if kw is None else float(kw))
        for start, kw, length in limits
    ]
    if entry.unit_deliver_kw is None:
        return replace(entry, limits=tuple(steps))
    return replace(entry, targets=tuple(steps))
