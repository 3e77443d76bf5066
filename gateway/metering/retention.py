"""Keeping the database within its disk: retention, and an alarm before it fills."""

import math
import shutil
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import asyncpg

from gateway.core import metrics
from gateway.core.context import Gateway
from gateway.core.database.connections import Connection
from gateway.core.periods import HOUR, floor
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.metering.rules import disk as rules
from gateway.metering.rules.disk import Disk
from gateway.metering.store import disk, expiry, packing

# The oldest reading that ingest accepts dirties quarter-hours that rest on readings older still.
_ROLL_UP_MARGIN = HOUR
_TURN_SECONDS = 0.2
_RETENTION_REST = timedelta(seconds=2)
_DISK_REST = timedelta(minutes=1)


async def run(gateway: Gateway) -> None:
    """Watch the disk and expire old data, in short steps: it runs between other chores."""
    await _watch_disk(gateway)
    turn_ends = time.monotonic() + _TURN_SECONDS
    while await _expire_some(gateway) and time.monotonic() < turn_ends:
        pass


def measure_disk(
    stated_bytes: int | None, path: Path | None, database_bytes: int, growth: float | None
) -> Disk | None:
    """Return the disk's room, or None for an external database whose disk has no stated size."""
    if stated_bytes:
        return Disk(stated_bytes, max(stated_bytes - database_bytes, 0), growth)
    if path:
        usage = shutil.disk_usage(path)
        return Disk(usage.total, usage.free, growth)
    return None


async def _watch_disk(gateway: Gateway) -> None:
    async with gateway.write() as tx:
        if await chores.claim(tx.conn, Chore.DISK):
            size = await disk.database_bytes(tx.conn)
            growth, limits = await disk.growth_per_day(tx.conn, size), gateway.limits
            found = measure_disk(limits.database_disk_bytes, limits.database_path, size, growth)
            await disk.add_sample(tx.conn, size, found.free_bytes if found else None)
            was_filling = AlarmKind.DISK_FILLING in await alarms.count_active(tx.conn)
            active = []
            if found and found.is_filling(was_filling=was_filling):
                active.append(rules.alarm(found))
            await alarms.keep(tx.conn, [AlarmKind.DISK_FILLING], active, tx.now)
            await chores.finish(tx.conn, Chore.DISK, tx.now, _DISK_REST)
        free_bytes = await disk.free_bytes(tx.conn, 5 * _DISK_REST)
    metrics.relay(metrics.DISK_FREE, math.nan if free_bytes is None else free_bytes)


async def _expire_some(gateway: Gateway) -> bool:
    """Expire a few rejections and readings, and say whether there may be more."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.RETENTION):
            return False
        await packing.never_wait_long(tx.conn)
        oldest_accepted = tx.now - gateway.raw_retention
        cutoff, has_more = floor(oldest_accepted - _ROLL_UP_MARGIN, HOUR), False
        for step, before in ((expiry.prune_rejections, oldest_accepted), (_drop_readings, cutoff)):
            with suppress(asyncpg.LockNotAvailableError):
                async with tx.conn.transaction():
                    has_more |= await step(tx.conn, before)
        if not has_more:
            await chores.finish(tx.conn, Chore.RETENTION, tx.now, _RETENTION_REST)
    return has_more


async def _drop_readings(conn: Connection, cutoff: datetime) -> bool:
    """Drop some packed readings from before `cutoff`. Any not yet packed wait their turn."""
    hour = await expiry.oldest_hour(conn)
    if hour is None or hour + HOUR > cutoff:
        await expiry.note_idle(conn, cutoff)
        return False
    if not await expiry.is_closed(conn, hour + HOUR):
        return await expiry.close_to_roll_up(conn, hour + HOUR)
    await expiry.expire_some(conn, hour)
    return True
