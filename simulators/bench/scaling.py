"""What ten times the sites, or ten times the history, costs."""

import statistics
import time
from datetime import timedelta

from msgspec.structs import replace

from gateway.core.periods import QUARTER, Period
from simulators.bench import rig
from simulators.bench.estate import MIDNIGHT, ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.publisher import LoadPlan
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck
from simulators.bench.rig import Rig, seconds_until
from simulators.client import SimulationError, span

_TIMES = 10
_DAY = timedelta(days=1)
_READS = 15
_MINUTE = timedelta(minutes=1)
_ROLLED_UP = "SELECT count(*) FROM reporting.consumption WHERE start_at = $1"


async def scaling(options: BenchOptions) -> BenchResult:
    sites = options.scaling_sites
    sizes = {"base": (sites, 1), "sites": (_TIMES * sites, 1), "history": (sites, _TIMES)}
    costs = {}
    for name, (count, days) in sizes.items():
        options.say(f"{count:,} sites with {days} day(s) of history")
        costs[name] = await _costs(count, days)
    rows = [
        TargetCheck(
            f"Ten times the {name}: {work.replace('_', ' ')}",
            "at most 10 times",
            f"{seconds / base:.1f} times: {seconds:.3f} s against {base:.3f} s",
            seconds <= _TIMES * base,
        )
        for name in ("sites", "history")
        for (work, seconds), base in zip(costs[name].items(), costs["base"].values(), strict=True)
    ]
    return BenchResult(rows, {"sites": sites, "seconds": costs}, connections=1)


async def _costs(sites: int, days: int) -> dict[str, float]:
    async with rig.started() as relevo:
        api = relevo.api
        estate = await Estate(api, sites, units=1).register(site_logins=0)
        await estate.send_programmes(units=1)
        history = estate.plan(MIDNIGHT - days * _DAY, QUARTER, days * (_DAY // QUARTER) * sites)
        await _ingest(relevo, replace(history, spread=False))
        activation, _ = await estate.order(1, ORDERED)
        quarter = ORDERED.start
        await api.set_clock(quarter + QUARTER - _MINUTE)
        await relevo.until_rolled_up()

        count = QUARTER // REPORTING_PERIOD * sites
        ingest = await _ingest(relevo, estate.plan(quarter, REPORTING_PERIOD, count))
        await relevo.until_rolled_up()

        async def is_rolled_up() -> bool:
            return bool(await relevo.database.fetchval(_ROLLED_UP, quarter) == sites)

        since = time.time()
        await api.set_clock(quarter + QUARTER)
        roll_up = await seconds_until(is_rolled_up, since)

        await api.set_clock(ORDERED.end - _MINUTE)
        await estate.report(1, (q for q in ORDERED.quarters() if q > quarter))
        await relevo.until_rolled_up()
        since = time.time()
        await api.set_clock(ORDERED.end)
        verdict = await estate.verdict_seconds(activation, since)
        if roll_up is None or verdict is None:
            raise SimulationError("timed_out.not_rolled_up", sites=sites)
        reading = statistics.median([await _read_a_day(relevo, n) for n in range(_READS)])
    return {"ingest": ingest, "roll_up": roll_up, "verdict": verdict, "reading_a_day": reading}


async def _ingest(relevo: Rig, plan: LoadPlan) -> float:
    wanted = await relevo.committed() + plan.count
    _, seconds = await relevo.ingest(plan)
    if missing := wanted - await relevo.committed():
        raise SimulationError("not_stored", missing=missing)
    return seconds


async def _read_a_day(relevo: Rig, site: int) -> float:
    since = time.monotonic()
    for series in ("telemetry", "consumption"):
        await relevo.api.items(
            f"/sites/S{site}/{series}", **span(Period(MIDNIGHT - _DAY, MIDNIGHT))
        )
    return time.monotonic() - since
