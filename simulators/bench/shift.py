"""A running shift under a whole fleet's load, with a control room's consoles open."""

import asyncio
import math
import time
from collections import defaultdict
from datetime import datetime, timedelta

import httpx
from msgspec.structs import replace

from gateway.core.periods import QUARTER
from simulators.bench import rig
from simulators.bench.estate import ORDERED, REPORTING_PERIOD, Estate
from simulators.bench.fleet import UNIT_SITES, play_until
from simulators.bench.probes import Probes, lag_rows, summary
from simulators.bench.results import BenchOptions, BenchResult, TargetCheck, timed
from simulators.bench.rig import PATIENCE_SECONDS, Rig

_CONSOLES = {"/": 14, "/activations/{activation}": 3, "/orders/{order}": 3}
_REFRESH_SECONDS = 2
_LOOK_SECONDS = 0.25
_MOST_AGE_SECONDS = 5
_LONGEST_SECONDS = 1200  # the order must outlast the run


async def shift(options: BenchOptions) -> BenchResult:
    seconds = min(options.seconds, _LONGEST_SECONDS)
    first = ORDERED.end - QUARTER - timedelta(seconds=round(seconds / 3))
    unit_sites = min(UNIT_SITES, options.ordered_sites)
    units = options.ordered_sites // unit_sites
    async with rig.started() as relevo:
        estate = Estate(relevo.api, options.sites, options.sites // unit_sites)
        await estate.register(options.logins)
        activation, _ = await play_until(first, relevo, estate, units)
        ids = {"activation": activation["id"], "order": activation["orders"][0]["id"]}
        count = int(estate.sites * seconds / REPORTING_PERIOD.total_seconds())
        plan = replace(estate.plan(first, REPORTING_PERIOD, count), paced=True)
        pages: dict[str, list[float]] = defaultdict(list)
        browser = httpx.AsyncClient(base_url=relevo.api.connection.url, timeout=PATIENCE_SECONDS)
        async with browser, rig.load_generator(plan) as publish:
            await relevo.server.log_in(browser)
            start = await relevo.start_clock(first)
            options.say(f"{estate.sites:,} sites are reporting")
            probes = Probes(relevo, plan, start)
            paths = [path for path, consoles in _CONSOLES.items() for _ in range(consoles)]
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(publish(start))
                tasks.create_task(probes.run())
                for number, path in enumerate(paths):
                    opens = start + _REFRESH_SECONDS * number / len(paths)
                    url = path.format(**ids)
                    tasks.create_task(_console(browser, url, opens, start + seconds, pages[path]))
                ages = await _ages(relevo, ids["order"], first, start, seconds)
        (running,) = (await relevo.api.call("GET", f"/activations/{activation['id']}"))["shifts"]
        versions = await relevo.versions()

    live, ordered_kw = running["live"], running["ordered_kw"]
    figures = {
        "sites": estate.sites,
        "ordered_sites": len(estate.sites_of(units)),
        "consoles": len(paths),
        "seconds": seconds,
        "age_seconds": summary(ages),
        "lag_seconds": summary(probes.lags()),
        "page_seconds": {path: summary(sorted(times)) for path, times in pages.items()},
        "live": live,
    }
    rows = [
        timed(f"Age of the live figure, with {len(paths)} consoles", ages[-1], _MOST_AGE_SECONDS),
        TargetCheck(
            "Delivered",
            f"over {ordered_kw:,.0f} kW, all known",
            f"{live['delivered_kw'] or 0:,.0f} kW, {live['unknown_kw']:,.0f} kW unknown",
            not live["unknown_kw"] and live["delivered_kw"] > ordered_kw,
        ),
        *lag_rows(probes, estate.sites, seconds),
    ]
    return BenchResult(rows, figures | versions, len(plan.logins))


async def _console(
    browser: httpx.AsyncClient, path: str, opens: float, closes: float, times: list[float]
) -> None:
    await asyncio.sleep(opens - time.time())
    while (asked := time.time()) < closes:
        (await browser.get(path, headers={"Relevo-Refresh": "1"})).raise_for_status()
        times.append(time.time() - asked)
        await asyncio.sleep(min(_REFRESH_SECONDS, closes - time.time()))


async def _ages(
    relevo: Rig, order_id: int, first: datetime, start: float, seconds: float
) -> list[float]:
    """Return the sorted ages of an order's live figure. The clock shows `first` at `start`."""
    ages = []
    await asyncio.sleep(start + min(REPORTING_PERIOD.total_seconds(), seconds / 2) - time.time())
    while time.time() < start + seconds:
        live = (await relevo.api.call("GET", f"/orders/{order_id}/progress"))["live"]
        if live["delivered_kw"] is None:
            ages.append(math.inf)
        else:
            as_of = start + (datetime.fromisoformat(live["as_of"]) - first).total_seconds()
            ages.append(time.time() - as_of)
        await asyncio.sleep(_LOOK_SECONDS)
    return sorted(ages)
