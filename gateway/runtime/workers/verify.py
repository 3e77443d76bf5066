"""Rolls readings up, ordered sites first, and verifies orders. Watches sites and alarms too."""

import asyncio
import time

import structlog

from gateway.runtime.workers.job import Job
from gateway.services import alarms, housekeeping, roll_up, site_health, verdicts
from gateway.services.context import Gateway
from gateway.store.database import OUTAGES

_POLL_SECONDS = 0.1
_TURN_SECONDS = 0.5  # for sites that no verdict waits on, before looking at the orders again
_RETRY_SECONDS = 30
_WATCH_SECONDS = 0.25

log = structlog.get_logger()


async def run(job: Job) -> None:
    watching = asyncio.create_task(_watch(job.gateway))
    try:
        await _roll_up_and_verify(job)
    finally:
        watching.cancel()


async def _watch(gateway: Gateway) -> None:
    """On a connection of its own, so that neither its time nor its failure holds up a verdict."""
    while True:
        for chore in (site_health.survey, alarms.review, housekeeping.run):
            try:
                await chore(gateway)
            except OUTAGES:
                pass  # the main loop meets it too, and reports it
            except Exception:
                log.exception("monitoring failed", chore=chore.__name__)
                await asyncio.sleep(_RETRY_SECONDS)
        await asyncio.sleep(_WATCH_SECONDS)


async def _roll_up_and_verify(job: Job) -> None:
    gateway = job.gateway
    retry_at: dict[int, float] = {}
    while True:
        now, is_dirty = await roll_up.gather(gateway)
        while is_dirty and await roll_up.next_batch(gateway, ordered=True):
            pass
        for order_id in await verdicts.due(gateway, now):
            if time.monotonic() >= retry_at.get(order_id, 0) and not await _verify(
                gateway, order_id
            ):
                retry_at[order_id] = time.monotonic() + _RETRY_SECONDS
        job.health.ok()

        turn_ends = time.monotonic() + _TURN_SECONDS
        while is_dirty and time.monotonic() < turn_ends:
            is_dirty = await roll_up.next_batch(gateway, ordered=False)
        if not is_dirty:
            await asyncio.sleep(_POLL_SECONDS)


async def _verify(gateway: Gateway, order_id: int) -> bool:
    """One order that cannot be verified must not hold up the others. It stays due."""
    try:
        await verdicts.verify(gateway, order_id)
    except OUTAGES:
        raise
    except Exception:
        log.exception("an order could not be verified", order=order_id)
        return False
    return True
