"""A whole fleet reporting in real time, with an order and a verdict under that load."""

import asyncio
import math
import time
from datetime import datetime, timedelta

from msgspec.structs import asdict, replace

from gateway.core.periods import HOUR, QUARTER, Period, floor
from simulators.bench import rig
from simulators.bench.estate import EVENING, ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.probes import Probes, lag_rows, summary
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting, timed
from simulators.bench.rig import Rig
from simulators.client import Json
from simulators.figures import percentile

UNIT_SITES = 1000
_MOST_TAIL_SECONDS = 120  # of load after the order's end, while the fleet is rolled up
_RECORDS_AHEAD = timedelta(minutes=4)  # Relevo takes up to 5

_MOST_MB = 500


async def fleet(options: BenchOptions) -> BenchResult:
    since = time.monotonic()
    seconds = options.seconds
    before_end = round(seconds - min(_MOST_TAIL_SECONDS, seconds / 3))
    first = ORDERED.end - timedelta(seconds=before_end)
    unit_sites = min(UNIT_SITES, options.ordered_sites)
    units = options.ordered_sites // unit_sites
    async with rig.started() as relevo:
        estate = Estate(relevo.api, options.sites, options.sites // unit_sites)
        await estate.register(options.logins)
        options.say(f"{estate.sites:,} sites are registered")
        activation, earlier = await play_until(first, relevo, estate, units)
        count = int(estate.sites * seconds / REPORTING_PERIOD.total_seconds())
        plan = replace(estate.plan(first, REPORTING_PERIOD, count), paced=True)
        committed = await relevo.committed()
        async with rig.load_generator(plan) as publish:
            start = await relevo.start_clock(first)
            set_up_seconds = time.monotonic() - since
            options.say(f"set up in {set_up_seconds:.0f} s; {len(plan.logins):,} connections open")
            probes = Probes(relevo, plan, start)
            watch = _Watch(relevo, probes, start, options)
            async with asyncio.TaskGroup() as tasks:
                publishing = tasks.create_task(publish(start))
                tasks.create_task(probes.run())
                tasks.create_task(watch.run())
                verdict = tasks.create_task(estate.verdict_seconds(activation, start + before_end))
                await asyncio.sleep(start + seconds / 3 - time.time())
                books = await relevo.api.metric("relevo_books_sent_total")
                _, order_seconds = await estate.order(units, Period(EVENING, EVENING + HOUR))
                books = await relevo.api.metric("relevo_books_sent_total") - books
        outcome, verdict_seconds = publishing.result(), verdict.result()
        await relevo.until_committed(committed + count)
        stored = await relevo.stored() - earlier
        ordered = len(estate.sites_of(units))
        figures = {
            "sites": estate.sites,
            "ordered_sites": ordered,
            "seconds": seconds,
            "set_up_seconds": set_up_seconds,
            "sent": outcome.sent,
            "stored": stored,
            "probes": len(probes.lags()),
            "lag_seconds": summary(probes.lags()),
            "over_time": watch.over_time(),
            "peak_memory_mb": watch.peak_mb,
            "order_seconds": order_seconds,
            "books_sent_meanwhile": int(books),
            "verdict_seconds": verdict_seconds,
            "verdicts": await estate.verdicts(activation),
            "generator": asdict(outcome),
        } | await relevo.versions()
    peak_mb = sum(watch.peak_mb.values())
    rows = [
        *lag_rows(probes, estate.sites, seconds),
        accounting(outcome.sent, stored),
        TargetCheck(
            "Relevo's processes", f"under {_MOST_MB} MB", f"{peak_mb:.0f} MB", peak_mb < _MOST_MB
        ),
        timed(f"Order to {ordered:,} sites at the broker", order_seconds, 3),
        timed(f"Verdict for {ordered:,} sites", verdict_seconds, 5),
    ]
    return BenchResult(rows, figures, len(plan.logins))


async def play_until(first: datetime, relevo: Rig, estate: Estate, units: int) -> tuple[Json, int]:
    """Issue the order, and send what its sites drew so far. Give it and the readings stored."""
    await estate.send_programmes(units)
    activation, _ = await estate.order(units, ORDERED)
    for order in activation["orders"]:
        await relevo.api.call("POST", f"/orders/{order['id']}/ack", {"version": order["version"]})
    await relevo.api.set_clock(first - rig.LEAD)
    # The last quarter-hour always comes from raw readings.
    raw_from = min(floor(first + _RECORDS_AHEAD), ORDERED.end - QUARTER)
    await estate.report(units, (q for q in ORDERED.quarters() if q < raw_from))
    if (rounds := math.ceil((first - raw_from) / REPORTING_PERIOD) + 1) > 0:
        sites = estate.sites_of(units)
        since = first - rounds * REPORTING_PERIOD
        plan = estate.plan(since, REPORTING_PERIOD, rounds * len(sites), sites)
        await relevo.ingest(plan)
    await relevo.until_rolled_up()
    return activation, await relevo.stored()


class _Watch:
    """Samples memory twice a second, and tells how the run is going."""

    def __init__(self, relevo: Rig, probes: Probes, start: float, options: BenchOptions) -> None:
        self.peak_mb: dict[str, float] = {}
        self._relevo = relevo
        self._probes = probes
        self._start = start
        self._options = options
        self._step = min(30, options.seconds / 5)
        self._steps: list[Json] = []

    async def run(self) -> None:
        for step in range(1, round(self._options.seconds / self._step) + 1):
            until = step * self._step
            while True:
                memory = self._relevo.memory_mb()
                self.peak_mb = max(self.peak_mb, memory, key=lambda mb: sum(mb.values()))
                if (left := self._start + until - time.time()) <= 0:
                    break
                await asyncio.sleep(min(0.5, left))
            backlog = await self._relevo.api.metric("relevo_roll_up_backlog")
            total_mb = sum(memory.values())
            self._steps.append({"second": until, "memory_mb": total_mb, "roll_up_backlog": backlog})
            lags = self._probes.lags(until - self._step, until)
            lag = (
                f"median lag {percentile(lags, 50):.2f} s, worst {lags[-1]:.2f} s"
                if lags
                else f"no probe of the last {self._step:.0f} s is committed yet"
            )
            self._options.say(
                f"{until:5.0f} s: {lag}, {total_mb:.0f} MB, {backlog:.0f} batches to roll up"
            )

    def over_time(self) -> list[Json]:
        return [
            step | {"lag_seconds": summary(self._probes.lags(at - self._step, at))}
            for step in self._steps
            if (at := step["second"])
        ]
