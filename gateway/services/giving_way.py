"""Writes of sites, which may be long and must not hold up an order."""

from collections.abc import Awaitable, Callable, Collection
from typing import TypeVar

from gateway.rules.errors import ConflictError
from gateway.services.context import Gateway, Transaction
from gateway.store import order_sites, orders
from gateway.store.database import Lock

T = TypeVar("T")

_TRIES = 3


async def write_sites(
    gateway: Gateway,
    work: Callable[[Transaction], Awaitable[tuple[T, Collection[str]]]],
    *,
    dry_run: bool,
) -> T:
    """Run `work`, which gives its result and its sites' codes, while orders are still issued.

    It takes the planning lock only to commit. If its sites were ordered meanwhile, the order came
    first and did not see it, so it is rolled back and done again.
    """
    for _ in range(_TRIES):
        async with gateway.write(Lock.REGISTRY, dry_run=dry_run) as tx:
            last_order_id = await orders.last_id(tx.conn)
            await tx.conn.execute("SAVEPOINT unordered")
            result, codes = await work(tx)
            if dry_run:
                return result
            await tx.taking(Lock.PLANNING)
            if not await order_sites.any_ordered_after(tx.conn, last_order_id, list(codes)):
                return result
            await tx.conn.execute("ROLLBACK TO unordered")
    raise ConflictError(
        "orders_being_issued",
        "These sites' units are being ordered, and orders go first. Nothing was stored. Send it "
        "again.",
    )
