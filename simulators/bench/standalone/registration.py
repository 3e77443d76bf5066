"""How long it takes to register sites and give them credentials that work. Target: 2,000 in 30 s.

python -m simulators.bench.standalone.registration [--sites 2000]
"""

import argparse
import asyncio
import time
from typing import Any

import httpx
from stdnum.es import cups

from adapters.mqtt.address import Address
from adapters.mqtt.connection import connect
from simulators import sandbox

_LOGINS_AT_ONCE = 50
AWARD = {
    "firm_kw": 1000,
    "price_eur_per_mw_year": "20000",
    "start": "2027-01-01T00:00+01:00",
    "end": "2028-01-01T00:00+01:00",
}


def site(number: int) -> dict[str, Any]:
    stem = f"ES9999{number:012d}"
    return {
        "code": f"site-{number}",
        "unit": "fleet",
        "cups": stem + cups.calc_check_digits(stem),
        "tariff": "3.0TD",
        "contracted_kw": 50,
    }


async def _log_in(host: str, port: int, issued: list[dict[str, str]]) -> None:
    """Raises unless the broker accepts every login."""
    for credentials in issued:
        address = Address(host, port, credentials["username"], credentials["password"])
        async with connect(address, credentials["username"], keep_session=False):
            pass


async def measure(count: int) -> dict[str, float]:
    async with sandbox.start() as running, httpx.AsyncClient(timeout=300, trust_env=False) as http:
        server = running.connection

        async def call(method: str, path: str, body: object) -> Any:
            headers = {"Authorization": f"Bearer {server.token}"}
            url = f"{server.url}/api/v1{path}"
            reply = await http.request(method, url, json=body, headers=headers)
            return reply.raise_for_status().json()

        await call("PUT", "/providers/aggregator", {"name": "Aggregator"})
        unit = {"provider": "aggregator", "kind": "aggregation", "awards": [AWARD]}
        await call("PUT", "/units/fleet", unit)
        items = [site(number) for number in range(count)]

        started = time.perf_counter()
        await call("POST", "/sites", {"items": items})
        registered = time.perf_counter()
        issued = (await call("POST", "/credentials", {"unit": "fleet"}))["items"]
        equipped = time.perf_counter()
        assert len(issued) == count
        await asyncio.gather(
            *(
                _log_in(server.mqtt_host, server.mqtt_port, issued[first::_LOGINS_AT_ONCE])
                for first in range(_LOGINS_AT_ONCE)
            )
        )
        ended = time.perf_counter()
    return {
        "register the sites": registered - started,
        "issue their credentials": equipped - registered,
        "log each in over MQTT": ended - equipped,
        "total": ended - started,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2000)
    count = parser.parse_args().sites
    print(f"{count:,} sites")
    for step, seconds in asyncio.run(measure(count)).items():
        print(f"{step:<26}{seconds:7.2f} s")


if __name__ == "__main__":
    main()
