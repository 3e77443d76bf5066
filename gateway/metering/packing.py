"""Packing readings once they have settled, in short steps that leave the database to ingest."""

import time
from collections.abc import Awaitable, Callable
from datetime import timedelta

import asyncpg

from gateway.core import metrics
from gateway.core.context import Gateway, Transaction
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.metering.rules import packing as rules
from gateway.metering.rules.packing import SETTLES_IN
from gateway.metering.store import packing

_TURN_SECONDS = 0.1


async def run(gateway: Gateway) -> None:
    """Pack for a turn, if one is due, and put the next off by as long as ingest needs."""
    began = time.monotonic()
    async with gateway.connection() as conn:
        if Chore.PACKING not in await chores.due(conn):
            return
        is_busy, before = await packing.is_ingest_writing(conn), await packing.state(conn)
    while True:
        looked = time.monotonic()
        has_more = await _commit_step(gateway, _sweep) | await _commit_step(gateway, _merge_late)
        if not has_more or time.monotonic() - began >= _TURN_SECONDS:
            break
    if not has_more:
        await _commit_step(gateway, _free_space)
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.PACKING):
            return
        after, now = await packing.state(tx.conn), time.monotonic()
        if has_more or after.sweep:
            rest = rules.rest(
                timedelta(seconds=now - began),
                await packing.time_packed(tx.conn, before, after),
                is_busy=is_busy or await packing.is_ingest_writing(tx.conn),
            )
        else:
            rest = rules.idle_rest(timedelta(seconds=now - looked))
        await chores.finish(tx.conn, Chore.PACKING, tx.now, rest)


async def _commit_step(
    gateway: Gateway, step: Callable[[Transaction], Awaitable[int | None]]
) -> bool:
    """Commit a step, which counts the readings that it packed, or gives None if it did nothing."""
    try:
        async with gateway.write() as tx:
            if not await chores.claim(tx.conn, Chore.PACKING):
                return False
            await packing.never_wait_long(tx.conn)
            packed = await step(tx)
    except (asyncpg.LockNotAvailableError, asyncpg.QueryCanceledError):
        return False
    metrics.READINGS_PACKED.inc(packed or 0)
    return packed is not None


async def _sweep(tx: Transaction) -> int | None:
    state = await packing.state(tx.conn)
    period = state.sweep or await packing.oldest(tx.conn)
    overdue = tx.now - SETTLES_IN - period.end if period else None
    metrics.relay(metrics.PACKING_LAG, max(overdue.total_seconds(), 0) if overdue else 0)
    if state.sweep and state.is_swept:
        return 0 if await packing.end_sweep(tx.conn, state.sweep) else None
    if state.sweep:
        return await packing.sweep_some(tx.conn, state.sweep, state.swept_site_id)
    if period and period.end + SETTLES_IN <= tx.now:
        await packing.begin_sweep(tx.conn, period)
        return 0
    return None


async def _merge_late(tx: Transaction) -> int | None:
    return await packing.merge_some_late(tx.conn, tx.now - SETTLES_IN) or None


async def _free_space(tx: Transaction) -> None:
    if (await packing.state(tx.conn)).sweep is None:
        await packing.free_emptied(tx.conn)
