"""Putting orders into the books of sites and providers, and keeping track of those books."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from datetime import datetime

from msgspec.structs import replace

from gateway.core import metrics
from gateway.core.access import SYSTEM
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Connection, Lock
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.store import clock
from gateway.delivery.rules.books import Book, StoredBook, entry, with_limits
from gateway.delivery.store import books
from gateway.delivery.store.books import Delivery
from gateway.delivery.transport import PushedTransport, Transport
from gateway.metering.rules.readings import Reason, Refused
from gateway.orders.rules.duties import Limit, OrderLimits
from gateway.orders.rules.orders import Order, require_live
from gateway.registry.rules.records import Dispatch, Party, Site

_BOOKS_AT_A_TIME = 20_000  # a large activation is published whole before any of it is recorded


async def post(
    tx: Transaction, changed: Sequence[tuple[Order, OrderLimits, Sequence[Site]]]
) -> None:
    """Enter new orders or versions in their books, for the dispatcher to send after the commit."""
    await books.post(tx.conn, [each for one in changed for each in _deliveries(*one)])


async def revise_limits(
    tx: Transaction, order: Order, by_login: Mapping[str, Sequence[Limit]]
) -> list[str]:
    """Give a live order's logins new limits, under Lock.ORDERS. Return those whose limits changed.

    Their books are sent again. The order keeps its version and its acknowledgement.
    """
    require_live(order, tx.now, "revised")
    stored = await books.entries(tx.conn, order.id, list(by_login))
    if unknown := sorted(by_login.keys() - stored.keys()):
        raise InvalidError("not_in_order", order=order.id, unknown=unknown[0])
    revised = {
        login: replace(new, limits_revision=old.limits_revision + 1)
        for login, old in stored.items()
        if (new := with_limits(old, by_login[login])) != old
    }
    await books.replace_entries(tx.conn, order.id, revised)
    return sorted(revised)


@asynccontextmanager
async def _recording(gateway: Gateway) -> AsyncIterator[Transaction]:
    """Write to the books, and time each order that this shows sent for the first time."""
    async with gateway.write(Lock.ORDERS) as tx:
        waiting = await books.never_sent(tx.conn, tx.now)
        yield tx
        times = await books.delivery_times(tx.conn, waiting) if waiting else []
    for taken in times:
        metrics.ORDER_DELIVERY.observe(max(taken.total_seconds(), 0))


async def send_due(gateway: Gateway) -> list[str]:
    """Push a page of the books that are due, and note which arrived. Return the logins refused."""
    async with gateway.connection() as conn:
        due = await books.due(conn, _BOOKS_AT_A_TIME)
        if not due:
            return []
        transport_of = await _transports(gateway, conn, [book.login for book in due])
    arrived: list[StoredBook] = []
    refused: dict[str, int] = {}
    for transport in gateway.each(PushedTransport):
        given = [b for b in due if transport.takes_copies or transport_of[b.login] is transport]
        for book, is_taken in zip(given, await transport.push(given), strict=True):
            if not is_taken:
                refused[book.login] = book.revision
            elif transport_of[book.login] is transport:
                arrived.append(book)
    async with gateway.connection() as conn:
        sent_at = await clock.now(conn)  # before any wait for the lock
    taken = {book.login: book.revision for book in due if book.login not in refused}
    async with _recording(gateway) as tx:
        await books.record_sent(tx.conn, [(b.login, b.revision, sent_at) for b in arrived])
        await books.schedule_resend(tx.conn, taken, sent=True)
        await books.schedule_resend(tx.conn, refused, sent=False)
    metrics.BOOKS_SENT.inc(len(taken))
    metrics.BOOKS_REFUSED.inc(len(refused))
    return list(refused)


async def _transports(
    gateway: Gateway, conn: Connection, logins: list[str]
) -> dict[str, Transport]:
    """Return each login's transport: the first in the table that claims it."""
    found: dict[str, Transport] = {}
    for transport in gateway.each(Transport):
        unclaimed = [login for login in logins if login not in found]
        found |= dict.fromkeys(await transport.claim(conn, unclaimed), transport)
    return found


async def pull(gateway: Gateway, known: Mapping[str, int | None]) -> dict[str, Book]:
    """Return the books of these logins whose revision is not the known one. It may be empty."""
    async with gateway.connection() as conn:
        latest = await books.revisions(conn, list(known))
        changed = [login for login, revision in known.items() if latest.get(login, 0) != revision]
        found = await books.of_logins(conn, changed) if changed else []
    return dict.fromkeys(changed, Book()) | {book.login: book.read() for book in found}


async def record_sent(gateway: Gateway, sent: Sequence[tuple[str, int, datetime]]) -> None:
    """Note that each login was given a revision of its book, and when."""
    async with _recording(gateway) as tx:
        await books.record_sent(tx.conn, sent)


async def acknowledge(
    gateway: Gateway, acks: Sequence[tuple[str, int]]
) -> dict[tuple[str, int], Refused]:
    """Store (login, revision) pairs for `keep_books`. Refuse any that is ahead of its book."""
    refused = {}
    async with gateway.write() as tx:
        revisions = await books.revisions(tx.conn, [login for login, _ in acks])
        for login, revision in acks:
            if revision > (latest := revisions.get(login, 0)):
                detail = Message("delivery.ack_ahead", revision=revision, latest=latest)
                refused[login, revision] = Refused(Reason.BAD_ACK, detail)
        if sound := [ack for ack in acks if ack not in refused]:
            await books.add_acks(tx.conn, sound, tx.now)
    return refused


async def has_unsent(gateway: Gateway) -> bool:
    """Say whether any order is moments from being pushed or pulled."""
    async with gateway.connection() as conn:
        pulled = [await each.is_about_to_send(conn) for each in gateway.each(Transport)]
        return any(pulled) or await books.any_never_tried(conn)


async def keep_books(gateway: Gateway) -> None:
    """Apply the acknowledgements that have come, and take ended orders out of their books."""
    async with _recording(gateway) as tx:
        for order_id in await books.apply_acks(tx.conn):
            await tx.audit(SYSTEM, "order.acknowledge", f"order:{order_id}", via="book")
        await books.drop_ended(tx.conn, tx.now)


async def send_all_again(gateway: Gateway) -> None:
    async with gateway.write(Lock.ORDERS) as tx:
        await books.drop_ended(tx.conn, tx.now)
        await books.send_all_again(tx.conn, tx.now)


def _deliveries(order: Order, limits: OrderLimits, sites: Sequence[Site]) -> list[Delivery]:
    common, is_required = entry(order), order.dispatch is not Dispatch.SITES
    found = [
        Delivery(order.provider, Party.PROVIDER, is_required, with_limits(common, limits.unit))
    ]
    for site in sites:
        own = with_limits(common, limits.by_site[site.code])
        found.append(Delivery(site.code, Party.SITE, True, own, site.effective_weight))
    return found
