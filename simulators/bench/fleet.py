"""A whole fleet reporting in real time, with an order and a verdict under that load."""

import asyncio
import math
import time
from datetime import datetime, timedelta
from random import Random

from msgspec.structs import asdict, replace

from gateway.core.periods import EPOCH, HOUR, QUARTER, Period, floor
from simulators.bench import rig
from simulators.bench.estate import EVENING, ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.publisher import LoadPlan
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, accounting, timed
from simulators.bench.rig import PATIENCE_SECONDS, Rig
from simulators.client import Json
from simulators.figures import percentile, percentiles, rounded

_UNIT_SITES = 1000
_MOST_TAIL_SECONDS = 120  # of load after the order's end, while the fleet is rolled up
_RECORDS_AHEAD = timedelta(minutes=4)  # Relevo takes up to 5
_MOST_GROWTH_SECONDS = 0.25
_MOST_MB = 500
_PROBES_PER_SECOND = 10
_FIRST_LOOK_SECONDS = 0.05
_IS_STORED = "SELECT true FROM reporting.readings WHERE site = $1 AND ts = $2"


async def fleet(options: BenchOptions) -> BenchResult:
    since = time.monotonic()
    seconds = options.seconds
    before_end = round(seconds - min(_MOST_TAIL_SECONDS, seconds / 3))
    first = ORDERED.end - timedelta(seconds=before_end)
    unit_sites = min(_UNIT_SITES, options.ordered_sites)
    units = options.ordered_sites // unit_sites
    async with rig.started() as relevo:
        estate = Estate(relevo.api, options.sites, options.sites // unit_sites)
        await estate.register(options.logins)
        options.say(f"{estate.sites:,} sites are registered")
        activation, earlier = await _play_until(first, relevo, estate, units)
        count = int(estate.sites * seconds / REPORTING_PERIOD.total_seconds())
        plan = replace(estate.plan(first, REPORTING_PERIOD, count), paced=True)
        committed = await relevo.committed()
        async with rig.load_generator(plan) as publish:
            start = await relevo.start_clock(first)
            set_up_seconds = time.monotonic() - since
            options.say(f"set up in {set_up_seconds:.0f} s; {len(plan.logins):,} connections open")
            probes = _Probes(relevo, plan, start)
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
            "lag_seconds": _summary(probes.lags()),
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
        *_lag_rows(probes, estate.sites, seconds),
        accounting(outcome.sent, stored),
        TargetCheck(
            "Relevo's processes", f"under {_MOST_MB} MB", f"{peak_mb:.0f} MB", peak_mb < _MOST_MB
        ),
        timed(f"Order to {ordered:,} sites at the broker", order_seconds, 3),
        timed(f"Verdict for {ordered:,} sites", verdict_seconds, 5),
    ]
    return BenchResult(rows, figures, len(plan.logins))


async def _play_until(first: datetime, relevo: Rig, estate: Estate, units: int) -> tuple[Json, int]:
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


class _Probes:
    """Follows a random sample of a paced load's own readings, until the database shows them.

    A lag runs from when the reading was due to be published until the answer that shows it, so it
    is never too short. One that never shows is infinite.
    """

    def __init__(self, relevo: Rig, plan: LoadPlan, start: float) -> None:
        self._relevo = relevo
        self._plan = plan
        self._start = start
        self._lags: list[tuple[float, float]] = []  # seconds into the run, and the lag

    async def run(self) -> None:
        plan = self._plan
        wanted = math.ceil(plan.offset_ms(plan.count) / 1000 * _PROBES_PER_SECOND)
        async with asyncio.TaskGroup() as following:
            for number in sorted(Random(0).sample(range(plan.count), min(wanted, plan.count))):
                await asyncio.sleep(self._start + plan.offset_ms(number) / 1000 - time.time())
                following.create_task(self._follow(number))

    def lags(self, since: float = 0, until: float = math.inf) -> list[float]:
        """Return the sorted lags of the readings due between those seconds of the run."""
        return sorted(lag for at, lag in self._lags if since <= at < until)

    async def _follow(self, number: int) -> None:
        plan = self._plan
        site, _ = plan.sites[number % len(plan.sites)]
        ts = EPOCH + timedelta(milliseconds=plan.first_ms + plan.offset_ms(number))
        at = plan.offset_ms(number) / 1000
        due, look, lag = self._start + at, _FIRST_LOOK_SECONDS, math.inf
        while look < PATIENCE_SECONDS:
            await asyncio.sleep(due + look - time.time())
            if await self._relevo.database.fetchval(_IS_STORED, site, ts):
                lag = time.time() - due
                break
            look += max(_FIRST_LOOK_SECONDS, look / 4)  # one look falls just short of 1 s
        self._lags.append((at, lag))


class _Watch:
    """Samples memory twice a second, and tells how the run is going."""

    def __init__(self, relevo: Rig, probes: _Probes, start: float, options: BenchOptions) -> None:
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
            step | {"lag_seconds": _summary(self._probes.lags(at - self._step, at))}
            for step in self._steps
            if (at := step["second"])
        ]


def _lag_rows(probes: _Probes, sites: int, seconds: float) -> list[TargetCheck]:
    early = percentile(probes.lags(until=seconds / 5), 50)
    late = percentile(probes.lags(since=seconds * 4 / 5), 50)
    lags = probes.lags()
    share = sum(lag <= 1 for lag in lags) / len(lags)
    return [
        TargetCheck(
            f"Lag of {sites:,} sites over {seconds:,.0f} s",
            "not growing",
            f"median {early:.2f} s at first, {late:.2f} s at last",
            late <= early + _MOST_GROWTH_SECONDS,
        ),
        TargetCheck(
            "Committed within 1 s", "99%", f"{share:.2%} of {len(lags):,} probes", share >= 0.99
        ),
    ]


def _summary(lags: list[float]) -> Json:
    return rounded(percentiles(lags, {"median": 50, "p99": 99, "worst": 100}), 3)
