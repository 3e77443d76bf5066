"""How long it takes to register sites and give them credentials that work. Target: 2,000 in 30 s.

python -m simulators.bench.standalone.registration [--sites 2000]
"""

import asyncio
import time

import httpx
import typer

from simulators import sandbox
from simulators.bench.estate import award
from simulators.client import Api, GatewayAccess, Json
from simulators.fleet import site_record

_LOGINS_AT_ONCE = 50


async def _log_in(to: GatewayAccess, issued: list[Json]) -> None:
    """Log each site in, and raise unless the broker accepts them all."""
    for credentials in issued:
        async with to.log_in(credentials):
            pass


async def measure(count: int) -> dict[str, float]:
    async with sandbox.start() as server, Api(server.connection) as api:
        api.timeout = httpx.Timeout(300)
        await api.call("PUT", "/providers/aggregator", {"name": "Aggregator"})
        unit = {"provider": "aggregator", "kind": "aggregation", "awards": [award(1000)]}
        await api.call("PUT", "/units/fleet", unit)
        items = [
            site_record(n, "fleet", 50, code=f"site-{n}", tariff="3.0TD") for n in range(count)
        ]

        started = time.perf_counter()
        await api.call("POST", "/sites", {"items": items})
        registered = time.perf_counter()
        issued = (await api.call("POST", "/credentials", {"unit": "fleet"}))["items"]
        equipped = time.perf_counter()
        assert len(issued) == count
        shares = (issued[first::_LOGINS_AT_ONCE] for first in range(_LOGINS_AT_ONCE))
        await asyncio.gather(*(_log_in(server.connection, share) for share in shares))
        ended = time.perf_counter()
    return {
        "register the sites": registered - started,
        "issue their credentials": equipped - registered,
        "log each in over MQTT": ended - equipped,
        "total": ended - started,
    }


def main(sites: int = 2000) -> None:
    print(f"{sites:,} sites")
    for step, seconds in asyncio.run(measure(sites)).items():
        print(f"{step:<26}{seconds:7.2f} s")


if __name__ == "__main__":
    typer.run(main)
