"""Writes of what a plan reads that may be long, and must not hold up an order."""

from collections.abc import Awaitable, Callable, Collection
from typing import TypeVar

from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, try_lock
from gateway.core.errors import ConflictError
from gateway.registry.store import ordered

T = TypeVar("T")

_TRIES = 3


class _MeterFileLoadingError(Exception):
    pass


async def write_giving_way(
    gateway: Gateway,
    work: Callable[[Transaction], Awaitable[tuple[T, Collection[str] | None]]],
    *,
    dry_run: bool,
) -> T:
    """Run `work` while orders are still issued. It gives its result, and its sites or None for all.

    It takes the planning lock only to commit. If its sites were ordered meanwhile, the order came
    first and did not see it, so it is rolled back and done again.
    """
    first, tries = Lock.REGISTRY, 0
    while tries < _TRIES:
        try:
            async with gateway.write(first, dry_run=dry_run) as waiting:
                tx = waiting if first is Lock.REGISTRY else await waiting.taking(Lock.REGISTRY)
                last_order_id = await ordered.last_order_id(tx.conn)
                await tx.conn.execute("SAVEPOINT unordered")
                result, codes = await work(tx)
                if dry_run:
                    return result
                await tx.taking(Lock.PLANNING)
                if not await ordered.any_ordered_after(tx.conn, last_order_id, codes):
                    return result
                await tx.conn.execute("ROLLBACK TO unordered")
                tries += 1
        except _MeterFileLoadingError:
            first = Lock.METER_FILES
    raise ConflictError("orders_being_issued")


async def exclude_meter_files(tx: Transaction) -> None:
    """Lock out meter files. If one is loading, which may take minutes, redo the write after it."""
    if not await try_lock(tx.conn, Lock.METER_FILES):
        raise _MeterFileLoadingError
