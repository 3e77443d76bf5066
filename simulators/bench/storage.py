"""The disk that a reading takes, before and after it is packed, and live ingest meanwhile."""

import asyncio
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from gateway.core.messages import Message
from simulators.bench import references, rig, throughput
from simulators.bench.estate import MIDNIGHT, REPORTING_PERIOD, Estate
from simulators.bench.publisher import LoadPlan
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting
from simulators.bench.rig import Rig
from simulators.bench.throughput import FIRST_LIVE, LIVE_SPAN
from simulators.client import Json, wait_until

_HOURS = 6
_PER_SITE = timedelta(hours=_HOURS) // REPORTING_PERIOD
_WEIGHED = 180_000
_BACKLOG = 300_000
_ITEMS_AT_ONCE = 1000
_TWO_DAYS = timedelta(days=2)
_PACED_SECONDS = 10
_LOOK_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 5
_FLEET_PER_SECOND = 100_000 / REPORTING_PERIOD.total_seconds()

# With their chunks, indexes and TOAST.
_BYTES = """
    WITH tables AS (SELECT unnest(
        '{readings, late_readings, packed_readings, quarter_hours}'::regclass[])::oid AS id)
    SELECT sum(pg_total_relation_size(id))::bigint FROM (
        TABLE tables UNION ALL SELECT inhrelid FROM pg_inherits JOIN tables ON inhparent = id) t
"""
_PACKED = "SELECT coalesce(sum(readings), 0) FROM packed_readings"
_IS_DONE = "SELECT sweep_to IS NULL AND NOT EXISTS (SELECT FROM readings) FROM packing"


class _Run(NamedTuple):
    stored: int
    seconds: float
    packed_per_second: float
    pause_seconds: float  # the longest in which nothing was packed
    left: int  # to pack, at the end


async def storage(options: BenchOptions) -> BenchResult:
    async with rig.started() as relevo:
        estate = await throughput.equipped_estate(relevo, options)
        weighed = await _weigh(relevo, estate)
        parts = [weighed, await _flat_out(relevo, estate, options), await _keep_up(relevo, estate)]
        figures = await relevo.versions()
    for part in parts:
        figures |= part.figures
    return BenchResult([row for part in parts for row in part.rows], figures, parts[1].connections)


def _noisy(sites: int, first: datetime, per_site: int) -> Iterator[Json]:
    """Yield readings whose times jitter by a second, to the µs, and power by half, to the watt."""
    chance, hours = Random(0), REPORTING_PERIOD / timedelta(hours=1)
    counters_kwh = [chance.uniform(0, 1e6) for _ in range(sites)]
    order = chance.sample(range(sites), sites)
    for step in range(per_site):
        for site in order:
            kw = chance.uniform(50, 150)
            counters_kwh[site] += kw * hours
            ts = first + step * REPORTING_PERIOD + timedelta(seconds=chance.random())
            yield {
                "site": f"S{site}",
                "ts": ts.isoformat(),
                "p_kw": round(kw, 3),
                "e_kwh": round(counters_kwh[site], 3),
            }


async def _send_noisy(relevo: Rig, estate: Estate, about: int, first: datetime) -> int:
    sites = min(about // _PER_SITE, estate.sites)
    items = _noisy(sites, first, _PER_SITE)
    while some := list(islice(items, _ITEMS_AT_ONCE)):
        (await estate.api.post("/telemetry", json=some)).raise_for_status()
    await relevo.until_rolled_up()
    return sites * _PER_SITE


async def _until_packed(relevo: Rig) -> None:
    awaited = Message("runtime.awaited_packing_end")
    await wait_until(awaited, lambda: relevo.database.fetchval(_IS_DONE))


async def _weigh(relevo: Rig, estate: Estate) -> BenchResult:
    empty = await relevo.database.fetchval(_BYTES)
    sent = await _send_noisy(relevo, estate, _WEIGHED, MIDNIGHT)
    before = (await relevo.database.fetchval(_BYTES) - empty) / sent
    await relevo.api.set_clock(MIDNIGHT + _TWO_DAYS + timedelta(hours=_HOURS))
    await _until_packed(relevo)
    after = (await relevo.database.fetchval(_BYTES) - empty) / sent
    figure = f"{after:.1f} bytes, {after / before:.0%} of the {before:.0f} before packing"
    row = TargetCheck("A noisy reading, two days on", "at most 15 bytes", figure, after <= 15)
    figures = {"weighed": sent, "bytes_before": before, "bytes_after": after}
    return BenchResult([row, accounting(sent, await relevo.stored())], figures)


async def _flat_out(relevo: Rig, estate: Estate, options: BenchOptions) -> BenchResult:
    plan = throughput.flat_out_plan(estate, options, FIRST_LIVE + 2 * _TWO_DAYS)
    await _send_noisy(relevo, estate, max(options.messages, _BACKLOG), MIDNIGHT + _TWO_DAYS)
    limit = await references.limit_per_second(options.mosquitto, plan)
    options.say(f"the limit: {limit:,.0f} messages/s")
    run = await _beside_packing(relevo, plan)
    rate = run.stored / run.seconds
    has_run = run.packed_per_second and run.left and run.pause_seconds < _LONGEST_PAUSE_SECONDS
    rows = [
        throughput.share_of_limit("Live ingest, while packing runs", rate, limit, 0.9),
        TargetCheck(
            "Packing, throughout that",
            f"work left, and no pause of {_LONGEST_PAUSE_SECONDS} s",
            f"{run.packed_per_second:,.0f}/s, pausing up to {run.pause_seconds:.1f} s, "
            f"with {run.left:,} left",
            bool(has_run),
        ),
        accounting(plan.count, run.stored),
    ]
    figures = {"per_second": rate, "limit_per_second": limit, "flat_out": run._asdict()}
    return BenchResult(rows, figures, len(plan.logins))


async def _keep_up(relevo: Rig, estate: Estate) -> BenchResult:
    """Measure packing while readings come as fast as 100,000 sites send them."""
    period = timedelta(seconds=estate.sites / _FLEET_PER_SECOND)
    count = round(_FLEET_PER_SECOND * _PACED_SECONDS)
    plan = replace(estate.plan(FIRST_LIVE + 4 * _TWO_DAYS, period, count), paced=True)
    await relevo.api.set_clock(MIDNIGHT + 3 * _TWO_DAYS + timedelta(hours=_HOURS))
    await _until_packed(relevo)
    await _send_noisy(relevo, estate, _BACKLOG, MIDNIGHT + 3 * _TWO_DAYS)
    run = await _beside_packing(relevo, plan)
    rate = run.stored / run.seconds
    ratio = run.packed_per_second / rate
    figure = f"{ratio:.1f} times: {run.packed_per_second:,.0f}/s against {rate:,.0f}/s"
    row = TargetCheck(
        "Packing, under 100,000 sites' load", "faster than readings come", figure, ratio > 1
    )
    return BenchResult([row, accounting(count, run.stored)], {"paced": run._asdict()})


async def _beside_packing(relevo: Rig, plan: LoadPlan) -> _Run:
    """Move the clock to the plan, which makes a backlog due, and send once packing has begun."""
    earlier, committed = await relevo.stored(), await relevo.committed()
    first = datetime.fromtimestamp(plan.first_ms / 1000, UTC)
    looks: list[tuple[float, int]] = []

    async def look() -> bool:
        """Say whether packing has begun."""
        looks.append((time.monotonic(), await relevo.database.fetchval(_PACKED)))
        return looks[-1][1] > looks[0][1]

    async def watch() -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await look()

    async with rig.load_generator(plan) as publish, asyncio.TaskGroup() as tasks:
        await look()
        await relevo.api.set_clock(first + LIVE_SPAN)
        await wait_until(Message("runtime.awaited_packing_start"), look)
        del looks[:-1]
        watching, since = tasks.create_task(watch()), time.monotonic()
        await publish(time.time())
        await relevo.until_committed(committed + plan.count)
        seconds = time.monotonic() - since
        watching.cancel()
    await look()
    moves = [at for (_, was), (at, now) in pairwise(looks) if now > was]
    return _Run(
        stored=await relevo.stored() - earlier,
        seconds=seconds,
        packed_per_second=(looks[-1][1] - looks[0][1]) / seconds,
        pause_seconds=max(b - a for a, b in pairwise([looks[0][0], *moves, looks[-1][0]])),
        left=earlier - looks[-1][1],
    )
