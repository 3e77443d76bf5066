"""Putting orders into the books of sites and providers, and keeping track of those books."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager

from adapters.mqtt.books import encode_book, encode_entry
from adapters.mqtt.connection import Publication
from adapters.mqtt.topics import Channel, topic
from gateway.core import metrics
from gateway.core.access import SYSTEM
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock
from gateway.core.store import clock
from gateway.delivery.store import books
from gateway.delivery.store.books import Delivery
from gateway.metering.rules.readings import Party
from gateway.monitoring.store import gauges
from gateway.orders.rules.duties import OrderLimits
from gateway.orders.rules.orders import Order
from gateway.registry.rules.records import Dispatch

_BOOKS_AT_A_TIME = 20_000  # a large activation is published whole before any of it is recorded

Publish = Callable[[Sequence[Publication]], Awaitable[list[bool]]]


async def post(tx: Transaction, changed: Sequence[tuple[Order, OrderLimits]]) -> None:
    """Enter new orders or versions in their books, for the dispatcher to send after the commit."""
    await books.post(tx.conn, [each for entry in changed for each in _deliveries(*entry)])


@asynccontextmanager
async def recording(gateway: Gateway) -> AsyncIterator[Transaction]:
    """A transaction on the books, which times each order that it shows sent for the first time."""
    async with gateway.write(Lock.ORDERS) as tx:
        waiting = await gauges.never_sent(tx.conn, tx.now)
        yield tx
        times = await gauges.delivery_times(tx.conn, waiting) if waiting else []
    for taken in times:
        metrics.ORDER_DELIVERY.observe(max(taken.total_seconds(), 0))


async def send_due(gateway: Gateway, publish: Publish) -> list[str]:
    """Publish a page of the books that are due, and note which arrived. Give those refused."""
    async with gateway.connection() as conn:
        due = await books.due(conn, _BOOKS_AT_A_TIME)
    if not due:
        return []
    accepted = await publish(
        [
            Publication(
                topic(b.party, b.login, Channel.ORDERS),
                encode_book(b.revision, b.entries),
                retain=True,
            )
            for b in due
        ]
    )
    async with gateway.connection() as conn:
        sent_at = await clock.now(conn)  # before any wait for the lock
    sent = {b.login: b.revision for b, ok in zip(due, accepted, strict=True) if ok}
    unsent = {b.login: b.revision for b in due if b.login not in sent}
    arrived = [(b.login, b.revision, sent_at) for b in due if b.login in sent and not b.by_modbus]
    async with recording(gateway) as tx:
        await books.record_sent(tx.conn, arrived)
        await books.schedule_resend(tx.conn, sent, sent=True)
        await books.schedule_resend(tx.conn, unsent, sent=False)
    metrics.BOOKS_SENT.inc(len(sent))
    metrics.BOOKS_REFUSED.inc(len(unsent))
    return list(unsent)


async def keep_books(gateway: Gateway) -> None:
    """Apply the acknowledgements that have come, and take ended orders out of their books."""
    async with recording(gateway) as tx:
        for order_id in await books.apply_acks(tx.conn):
            await tx.audit(SYSTEM, "order.acknowledge", f"order:{order_id}", via="book")
        await books.drop_ended(tx.conn, tx.now)


async def send_all_again(gateway: Gateway) -> None:
    async with gateway.write(Lock.ORDERS) as tx:
        await books.drop_ended(tx.conn, tx.now)
        await books.send_all_again(tx.conn, tx.now)


def _deliveries(order: Order, of_order: OrderLimits) -> list[Delivery]:
    addressees = [
        (order.provider, Party.PROVIDER, order.dispatch is not Dispatch.SITES, of_order.unit),
        *((code, Party.SITE, True, limits) for code, limits in of_order.by_site.items()),
    ]
    return [
        Delivery(
            order.id,
            order.version,
            login,
            party,
            required,
            encode_entry(order, limits),
            order.period.end,
        )
        for login, party, required, limits in addressees
    ]
