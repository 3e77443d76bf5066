"""Rolls readings up, ordered sites first, and verifies orders. Watches sites and alarms too."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from itertools import cycle

import structlog

from gateway.activations import verdicts
from gateway.capacity.availability import totals
from gateway.capacity.participation import offences
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES
from gateway.core.halving import halve_on_failure
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.core.tasks import cancel_and_wait, run_together
from gateway.interruptibility.indices import tallies
from gateway.metering import packing, retention, roll_up, site_health
from gateway.monitoring import alarms, live_delivery, missing_programmes
from gateway.monitoring.notifications import notifier
from gateway.monitoring.store import pending
from gateway.orders.past_reads import PastReads
from gateway.runtime.workers.job import Job
from gateway.settlement import review

_POLL_SECONDS = 0.1
_TURN_SECONDS = 0.5  # for sites that no verdict waits on, before looking at the orders again
_MERGE_SECONDS = 10
_RETRY_SECONDS = 30
_WATCH_SECONDS = 0.25
_LOOKS_PER_ROUND = 20

_Duty = Callable[[Gateway], Awaitable[object]]
_DUTIES: dict[_Duty, set[Chore]] = {  # each with the chores that it does
    site_health.survey: {Chore.SURVEY},
    alarms.review: {Chore.ALARMS},
    missing_programmes.review: {Chore.PROGRAMMES},
    partial(live_delivery.keep, past=PastReads()): {Chore.LIVE},
    offences.raise_cases: {Chore.OFFENCES},
    retention.run: {Chore.DISK, Chore.RETENTION},
    packing.run: {Chore.PACKING},
    tallies.refresh: {Chore.TALLIES},
    totals.keep_up: {Chore.TOTALS},
    review.review: {Chore.SETTLEMENTS},
}

log = structlog.get_logger()


async def run(job: Job) -> None:
    await run_together(_roll_up_and_verify(job), _watch(job.gateway), notifier.run(job.gateway))


async def _watch(gateway: Gateway) -> None:
    """Start each duty that is due by itself, so that neither its time nor its failure spreads.

    Each round begins with them all, due or not: a verifier also reports what others have measured.
    """
    running: dict[_Duty, asyncio.Task[None]] = {}
    try:
        for look in cycle(range(_LOOKS_PER_ROUND)):
            due: set[str] = set(Chore)
            if look:
                with suppress(Exception):  # the duties then meet it too
                    async with gateway.connection() as conn:
                        due = await chores.due(conn)
            for duty, names in _DUTIES.items():
                if names & due and (duty not in running or running[duty].done()):
                    running[duty] = asyncio.create_task(_do(gateway, duty))
            await asyncio.sleep(_WATCH_SECONDS)
    finally:
        await cancel_and_wait(*running.values())


async def _do(gateway: Gateway, duty: _Duty) -> None:
    try:
        await duty(gateway)
    except OUTAGES:
        pass  # the main loop meets it too, and reports it
    except Exception:
        log.exception("a chore failed", chore=min(_DUTIES[duty]))
        await asyncio.sleep(_RETRY_SECONDS)


async def _roll_up_and_verify(job: Job) -> None:
    retry_at: dict[int, float] = {}
    merge_at = 0.0
    while True:
        async with job.gateway.connection() as conn:
            has_work = await pending.for_verify(conn)
        is_dirty = has_work and await _take_turn(job, retry_at)
        if time.monotonic() >= merge_at:
            await roll_up.merge_open(job.gateway)
            merge_at = time.monotonic() + _MERGE_SECONDS
        job.health.ok()
        if not is_dirty:
            await asyncio.sleep(_POLL_SECONDS)


async def _take_turn(job: Job, retry_at: dict[int, float]) -> bool:
    """Say whether sites are left to roll up."""

    async def put_off(order_id: int, error: Exception) -> None:
        log.error("an order could not be verified", order=order_id, exc_info=error)
        retry_at[order_id] = time.monotonic() + _RETRY_SECONDS  # it stays due

    gateway = job.gateway
    now, is_dirty = await roll_up.catch_up(gateway, job.health.ok)
    for batch in await verdicts.due(gateway, now):
        ready = [order_id for order_id in batch if time.monotonic() >= retry_at.get(order_id, 0)]
        await halve_on_failure(
            ready, partial(verdicts.verify, gateway), put_off, lambda e: not isinstance(e, OUTAGES)
        )
        job.health.ok()
    turn_ends = time.monotonic() + _TURN_SECONDS
    while is_dirty and time.monotonic() < turn_ends:
        is_dirty = await roll_up.next_batch(gateway, ordered=False)
    return is_dirty
