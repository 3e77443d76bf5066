"""Keeping the database within its disk: retention, compression, and an alarm before it fills."""

import math
import shutil
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import asyncpg
import structlog

from gateway.rules import disk as rules
from gateway.rules.alarms import AlarmKind
from gateway.rules.disk import Disk
from gateway.rules.periods import HOUR, Period
from gateway.services import metrics
from gateway.services.context import Gateway
from gateway.store import alarms, chores, disk, retention
from gateway.store.chores import Chore
from gateway.store.database import OUTAGES, Connection

# The oldest reading that ingest accepts dirties quarter-hours that rest on readings older still.
_ROLL_UP_MARGIN = HOUR
_TURN_SECONDS = 0.2
_RETENTION_REST = timedelta(seconds=2)
_DISK_REST = timedelta(minutes=1)

log = structlog.get_logger()


async def run(gateway: Gateway) -> None:
    """Called a few times a second, between other chores, so it works in short steps."""
    if await _watch_disk(gateway) and not gateway.sandbox:  # compression follows the real clock
        await _use_compression(gateway)
    turn_ends = time.monotonic() + _TURN_SECONDS
    while await _retain(gateway) and time.monotonic() < turn_ends:
        pass


def measure_disk(
    stated_bytes: int | None, path: Path | None, database_bytes: int, growth: float | None
) -> Disk | None:
    """None for an external database whose disk has no stated size."""
    if stated_bytes:
        return Disk(stated_bytes, max(stated_bytes - database_bytes, 0), growth)
    if path:
        usage = shutil.disk_usage(path)
        return Disk(usage.total, usage.free, growth)
    return None


async def _watch_disk(gateway: Gateway) -> bool:
    """Say whether it was this call's turn to measure."""
    async with gateway.write() as tx:
        if is_due := await chores.claim(tx.conn, Chore.DISK):
            size = await disk.database_bytes(tx.conn)
            growth, limits = await disk.growth_per_day(tx.conn, size), gateway.limits
            found = measure_disk(limits.database_disk_bytes, limits.database_path, size, growth)
            await disk.add_sample(tx.conn, size, found.free_bytes if found else None)
            standing = []
            if found and found.is_filling(was_filling=await disk.is_alarmed(tx.conn)):
                standing.append(rules.alarm(found))
            await alarms.keep(tx.conn, [AlarmKind.DISK_FILLING], standing, tx.now)
            await chores.finish(tx.conn, Chore.DISK, tx.now, _DISK_REST)
        free_bytes = await disk.free_bytes(tx.conn, 5 * _DISK_REST)
    metrics.relay(metrics.DISK_FREE, math.nan if free_bytes is None else free_bytes)
    return is_due


async def _use_compression(gateway: Gateway) -> None:
    try:
        async with gateway.write() as tx:
            await retention.never_wait_long(tx.conn)
            await retention.use_compression(tx.conn)
    except OUTAGES:
        raise
    except asyncpg.PostgresError as error:
        log.warning("compression could not be set up yet", cause=str(error))


async def _retain(gateway: Gateway) -> bool:
    """Take one step, and say whether there may be another."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.RETENTION):
            return False
        await retention.never_wait_long(tx.conn)
        oldest_accepted = tx.now - gateway.raw_retention
        await retention.prune_rejections(tx.conn, oldest_accepted)
        cutoff = (oldest_accepted - _ROLL_UP_MARGIN).replace(minute=0, second=0, microsecond=0)
        with suppress(asyncpg.LockNotAvailableError):
            async with tx.conn.transaction():
                if await _drop_some(tx.conn, cutoff):
                    return True
        await chores.finish(tx.conn, Chore.RETENTION, tx.now, _RETENTION_REST)
    return False


async def _drop_some(conn: Connection, cutoff: datetime) -> bool:
    state = await retention.state(conn)
    if state["sweep_to"] is None and state["idle_at"] == cutoff:
        return False
    chunked = await retention.is_chunked(conn)
    if state["sweep_to"] is None:
        oldest = await retention.oldest(conn, chunked=chunked)
        if oldest and oldest.end <= cutoff:
            return await retention.begin_sweep(conn, oldest)
        await retention.note_idle(conn, cutoff)
        return False
    period = Period(state["sweep_from"], state["sweep_to"])
    if sites := await retention.next_sites(conn, period, state["swept_site_id"], chunked=chunked):
        await retention.sweep(conn, period, sites, chunked=chunked)
        return True
    return await retention.end_sweep(conn, period, chunked=chunked)
