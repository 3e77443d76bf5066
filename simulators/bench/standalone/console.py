"""How long each page of the console takes to answer, with a large fleet under orders."""

import asyncio
import re
import statistics
import time
from collections.abc import Sequence
from datetime import datetime, timedelta

import httpx
import typer

from gateway.core.messages import Message
from gateway.core.periods import Period
from simulators import sandbox
from simulators.bench.estate import award
from simulators.client import Api, Json, batches, span, wait_until
from simulators.demo.cast import at
from simulators.fleet import site_record

_EVERY = timedelta(seconds=30)
_READINGS_AT_ONCE = 20_000
_REPEATS = 5


async def _register(api: Api, sites: int, units: int) -> None:
    await api.set_clock(at(14))
    await api.put_stress_hours(2027, [Period(at(17), at(23))])
    await api.call("PUT", "/providers/P", {"name": "P"})
    firm_kw = max(1000, 20 * sites // units)
    programme = span(Period(at(0), at(23))) | {"kw": firm_kw + 50 * sites // units}
    for n in range(units):
        body = {"provider": "P", "kind": "aggregation", "awards": [award(firm_kw)]}
        await api.call("PUT", f"/units/U{n}", body)
        await api.call("POST", f"/units/U{n}/programmes", {"periods": [programme]})
    items = [site_record(n, f"U{n % units}", 900) for n in range(sites)]
    await api.call("POST", "/sites", {"items": items})


async def _report(api: Api, sites: int, start: datetime, end: datetime) -> None:
    for step in range((end - start) // _EVERY + 1):
        ts = (start + step * _EVERY).timestamp()
        for codes in batches(range(sites), _READINGS_AT_ONCE):
            batch = [{"site": f"S{n}", "ts": ts, "p_kw": 45} for n in codes]
            (await api.post("/telemetry", json=batch)).raise_for_status()


async def _time(browser: httpx.AsyncClient, paths: Sequence[str]) -> None:
    for path in paths:
        times = []
        for _ in range(_REPEATS):
            started = time.perf_counter()
            (await browser.get(path)).raise_for_status()
            times.append(1000 * (time.perf_counter() - started))
        print(f"{statistics.median(times):8.0f} {max(times):8.0f}  {path}")


async def _run(sites: int, units: int) -> None:
    async with (
        sandbox.start() as server,
        Api(server.connection) as api,
        httpx.AsyncClient(base_url=server.connection.url, timeout=60, trust_env=False) as browser,
    ):
        await _register(api, sites, units)
        call: Json = {"units": [f"U{n}" for n in range(units)], "shift_minutes": 60}
        activation = await api.call("POST", "/activations", call | span(Period(at(18), at(20))))
        ended, running = activation["orders"][units - 1]["id"], activation["orders"][-1]["id"]
        await api.set_clock(at(19, 20))
        await _report(api, sites, at(18, 45), at(19, 20))

        async def is_settled() -> bool:
            order = await api.call("GET", f"/orders/{ended}")
            return bool(order["verification"]["periods"][-1]["source"])

        await wait_until(Message("runtime.awaited_verdict"), is_settled)
        await asyncio.sleep(10)  # for the rest of the roll-up
        await server.log_in(browser)
        menu = re.findall(r'<a href="(/[a-z-]*)"', (await browser.get("/account")).text)
        print(f"{sites:,} sites in {units:,} units, all under order\n  median     most  (ms)")
        await _time(
            browser,
            [
                *dict.fromkeys(menu),
                *("/notices", "/units/U0", "/sites/S0", "/providers/P", "/sites?search=999"),
                f"/activations/{activation['id']}",
                *(f"/orders/{running}", f"/orders/{ended}", f"/orders/{ended}/report"),
            ],
        )


def main(sites: int = 10_000, units: int = 100) -> None:
    asyncio.run(_run(sites, units))


if __name__ == "__main__":
    typer.run(main)
