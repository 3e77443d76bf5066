"""A sandbox polls 1,000 devices at 1 Hz, a tenth of them dead. What is missed, and at what cost?"""

import asyncio
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta

import typer
import uvloop

from adapters.modbus.decoding import Sample
from gateway.core.periods import Period
from simulators import modbus
from simulators.bench import rig
from simulators.client import Api, Json, batches, span
from simulators.fleet import site_record

_TEMPLATES = ("iem3xxx", "pac3200", "umg96rm-e", "sdm630", "em24-e1")
_WARM_UP_SECONDS = 10


async def _serve(stack: AsyncExitStack, count: int, per_gateway: int) -> list[tuple[Json, bool]]:
    """Start the devices. Return each one's address, and whether it is alive."""
    found = []
    for numbers in batches(range(count), per_gateway):
        gateway = await stack.enter_async_context(modbus.serve({}))
        for device_id, n in enumerate(numbers, 1):
            template = _TEMPLATES[n // 10 % len(_TEMPLATES)]
            meter = gateway.devices[device_id] = modbus.SimulatedMeter(template, Sample(50, 5, 900))
            meter.silent = n % 10 == 0
            address = {"host": "127.0.0.1", "port": gateway.port, "device_id": device_id}
            found.append((address | {"template": template, "poll_seconds": 1}, not meter.silent))
    return found


async def _register(api: Api, addresses: list[Json]) -> None:
    await api.call("PUT", "/providers/P", {"name": "P"})
    await api.call("PUT", "/units/U", {"provider": "P", "kind": "aggregation", "awards": []})
    items = [site_record(n, "U", 100, modbus=address) for n, address in enumerate(addresses)]
    await api.call("POST", "/sites", {"items": items})


async def _missed(api: Api, site: int, window: Period) -> int:
    """Count a site's missed polls from what the database holds, not the poller's own count."""
    stored = await api.call("GET", f"/sites/S{site}/telemetry", params=span(window))
    times = [datetime.fromisoformat(item["ts"]) for item in stored["items"]]
    if not times:
        return round((window.end - window.start).total_seconds())
    short = round((times[-1] - times[0]).total_seconds()) + 1 - len(times)
    edges = (times[0] - window.start, window.end - times[-1])
    return max(0, short) + sum(max(0, int(edge.total_seconds() - 0.75)) for edge in edges)


async def _run(count: int, per_gateway: int, seconds: int) -> None:
    async with rig.started() as relevo, AsyncExitStack() as stack:
        api, devices = relevo.api, await _serve(stack, count, per_gateway)
        await _register(api, [address for address, _ in devices])
        await asyncio.sleep(_WARM_UP_SECONDS)
        poller = dict(relevo.processes())["poll"]
        start, started, used = datetime.now(UTC), time.monotonic(), sum(poller.cpu_times()[:2])
        await asyncio.sleep(seconds)
        cores = (sum(poller.cpu_times()[:2]) - used) / (time.monotonic() - started)
        await asyncio.sleep(2)
        window = Period(start, start + timedelta(seconds=seconds))
        live = [n for n, (_, is_alive) in enumerate(devices) if is_alive]
        missed = sum([await _missed(api, site, window) for site in live])
    due = len(live) * seconds
    print(f"{count:,} devices, {per_gateway} to a connection, {count - len(live)} of them dead")
    print(f"missed {missed:,} of {due:,} polls ({missed / due:.3%}), on {cores:.2f} of a core")


def main(devices: int = 1000, per_gateway: int = 20, seconds: int = 60) -> None:
    uvloop.run(_run(devices, per_gateway, min(seconds, 900)))


if __name__ == "__main__":
    typer.run(main)
