"""Rolls readings up, ordered sites first, and verifies orders. Watches sites and alarms too."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import structlog

from gateway.runtime.workers.job import Job
from gateway.services import (
    alarms,
    availability_totals,
    housekeeping,
    offences,
    roll_up,
    site_health,
    verdicts,
)
from gateway.services.context import Gateway
from gateway.services.interruptibility import tallies
from gateway.store.database import OUTAGES

_POLL_SECONDS = 0.1
_TURN_SECONDS = 0.5  # for sites that no verdict waits on, before looking at the orders again
_MERGE_SECONDS = 10
_RETRY_SECONDS = 30
_WATCH_SECONDS = 0.25
_CHORES = (
    site_health.survey,
    alarms.review,
    offences.raise_cases,
    housekeeping.run,
    tallies.refresh,
)

log = structlog.get_logger()


async def run(job: Job) -> None:
    beside = [
        asyncio.create_task(_watch(job.gateway, *_CHORES)),
        asyncio.create_task(_watch(job.gateway, availability_totals.keep_up)),
    ]
    try:
        await _roll_up_and_verify(job)
    finally:
        for task in beside:
            task.cancel()


async def _watch(gateway: Gateway, *chores: Callable[[Gateway], Awaitable[object]]) -> None:
    """On a connection of its own, so that neither its time nor its failure holds up a verdict."""
    while True:
        for chore in chores:
            try:
                await chore(gateway)
            except OUTAGES:
                pass  # the main loop meets it too, and reports it
            except Exception:
                log.exception("a chore failed", chore=chore.__name__)
                await asyncio.sleep(_RETRY_SECONDS)
        await asyncio.sleep(_WATCH_SECONDS)


async def _roll_up_and_verify(job: Job) -> None:
    gateway = job.gateway
    retry_at: dict[int, float] = {}
    merge_at = 0.0
    while True:
        now, is_dirty = await roll_up.gather(gateway, job.health.ok)
        while is_dirty and await roll_up.next_batch(gateway, ordered=True):
            job.health.ok()
        for batch in await verdicts.due(gateway, now):
            ready = [
                order_id for order_id in batch if time.monotonic() >= retry_at.get(order_id, 0)
            ]
            for order_id in await _verify(gateway, ready):
                retry_at[order_id] = time.monotonic() + _RETRY_SECONDS
            job.health.ok()
        if time.monotonic() >= merge_at:
            await roll_up.merge_open(gateway)
            merge_at = time.monotonic() + _MERGE_SECONDS
        job.health.ok()

        turn_ends = time.monotonic() + _TURN_SECONDS
        while is_dirty and time.monotonic() < turn_ends:
            is_dirty = await roll_up.next_batch(gateway, ordered=False)
        if not is_dirty:
            await asyncio.sleep(_POLL_SECONDS)


async def _verify(gateway: Gateway, order_ids: list[int]) -> list[int]:
    """Give the orders that could not be verified. They stay due, and hold up no other."""
    try:
        if order_ids:
            await verdicts.verify(gateway, order_ids)
    except OUTAGES:
        raise
    except Exception:
        if half := len(order_ids) // 2:
            return await _verify(gateway, order_ids[:half]) + await _verify(
                gateway, order_ids[half:]
            )
        log.exception("an order could not be verified", order=order_ids[0])
        return order_ids
    return []
