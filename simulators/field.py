"""A fleet at work: its meters, its MQTT logins and its Modbus devices."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import datetime

from gateway.core.messages import Message
from gateway.core.periods import QUARTER, floor, parse_instant
from gateway.core.tasks import cancel_and_wait
from simulators import enrolment
from simulators.client import Api, SimulationError, batches, wait_until
from simulators.control import BACKLOG, Installation, Meter
from simulators.controller import Controller
from simulators.fleet import Unit

_WAVE = 50  # logins that connect at once: a broker's backlog is short
_TRIES = 6  # an external broker may take some seconds to learn of new logins


def install(units: Sequence[Unit], since: datetime) -> list[Installation]:
    return [Installation(unit, Meter(site, since)) for unit in units for site in unit.sites]


async def resume(api: Api, sites: Sequence[Installation]) -> None:
    """Go on from where an earlier run stopped: a meter never shows two values for one time."""
    latest = {health["code"]: health["latest_ts"] for health in await api.items("/site-health")}
    for each in sites:
        site = each.site
        if latest.get(site.code) and not site.link.is_polled:
            next_at = floor(parse_instant(latest[site.code]), site.report_every) + site.report_every
            each.meter.next_at = max(each.meter.next_at, next_at)


class RunningFleet:
    def __init__(self, sites: Sequence[Installation], controllers: Sequence[Controller]) -> None:
        self.sites = sites
        self.controllers = controllers
        self._reported = min(site.meter.next_at for site in sites) - QUARTER

    async def report(self, until: datetime) -> None:
        """Publish what is due, a quarter-hour at a time, so that a jump takes little memory."""
        if until < self._reported:  # a sandbox's clock may go back the first time that it is set
            for site in self.sites:
                site.restart(until)
        start = min(until, max(self._reported, floor(until - BACKLOG)))
        steps = (start + n * QUARTER for n in range(1, (until - start) // QUARTER + 1))
        for instant in (*steps, until):
            for wave in batches(self.controllers, _WAVE):
                await asyncio.gather(*(controller.report(instant) for controller in wave))
        self._reported = until


@asynccontextmanager
async def connected(api: Api, sites: Sequence[Installation]) -> AsyncIterator[RunningFleet]:
    """Give registered sites their logins, and keep them connected."""
    controllers = await enrolment.equip(api, sites)
    tasks: list[asyncio.Task[None]] = []
    try:
        for wave in batches(controllers, _WAVE):
            tasks += [asyncio.create_task(controller.run(api.connection)) for controller in wave]
            await _until_connected(api, wave)
        yield RunningFleet(sites, controllers)
    finally:
        await cancel_and_wait(*tasks)


async def _until_connected(api: Api, controllers: Sequence[Controller]) -> None:
    async def are_connected() -> bool:
        for controller in controllers:
            if controller.failures >= _TRIES:
                raise SimulationError(
                    "no_broker.cannot_connect",
                    controller=controller.code,
                    mqtt_host=api.connection.mqtt_host,
                    mqtt_port=api.connection.mqtt_port,
                    failure=controller.failure,
                )
        return all(controller.is_connected for controller in controllers)

    await wait_until(Message("runtime.awaited_controllers"), are_connected)
