"""One run of a generated fleet against a sandbox that it does not own."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from gateway.core.periods import MADRID, Period, floor, madrid
from simulators import devices, enrolment, field
from simulators.client import Api, GatewayAccess, SimulationError
from simulators.control import limit_at
from simulators.fleet import Unit

_TICK_SECONDS = 0.25
_STATUS_SECONDS = 10
_DAY = timedelta(days=1)
_PROGRAMMED_DAYS = 3  # at the least, ahead of the clock


@dataclass(slots=True)
class Simulation:
    connection: GatewayAccess
    units: Sequence[Unit]
    prefix: str
    polling: devices.Polling
    say: Callable[[str], None]
    _programmed: Period | None = None

    async def run(self, seconds: float | None) -> None:
        """Enrol the fleet, then follow the sandbox's clock for so long, or until cancelled."""
        async with Api(self.connection) as api:
            await enrolment.require_sandbox(api)
            await enrolment.require_room(api, self.units, self.prefix)
            now = await api.now()
            year = now.astimezone(MADRID).year
            delivery = enrolment.delivery_from(now)
            sites = field.install(self.units, floor(now))
            async with devices.serving(sites, self.polling, api.now) as rack:
                await enrolment.register(api, self.units, delivery, rack.addresses)
                if await enrolment.offer_stress_hours(api, year):
                    self.say("The sandbox had no stress hours: they are now 18:00 to 20:00 daily.")
                await self._keep_programmed(api, now)
                await field.resume(api, sites)
                async with field.connected(api, sites) as fleet:
                    await self._follow(api, fleet, rack, seconds)

    async def _follow(
        self, api: Api, fleet: field.RunningFleet, rack: devices.DeviceRack, seconds: float | None
    ) -> None:
        started, status_at, was_answered = time.monotonic(), 0.0, True
        while True:
            is_last = seconds is not None and time.monotonic() - started >= seconds
            try:
                now = await api.now()
                await self._keep_programmed(api, now)
            except SimulationError as error:
                if is_last:
                    raise
                if was_answered:
                    self.say(f"{error.detail} Trying again.")
                was_answered = False
                await asyncio.sleep(1)
                continue
            was_answered = True
            await asyncio.sleep(_TICK_SECONDS)  # also lets in a book sent just before a jump
            await fleet.report(now)
            if is_last or time.monotonic() >= status_at:
                self.say(_status(now, fleet, rack))
                status_at = time.monotonic() + _STATUS_SECONDS
            if is_last:
                return

    async def _keep_programmed(self, api: Api, now: datetime) -> None:
        wanted = Period(floor(now), floor(now) + _PROGRAMMED_DAYS * _DAY)
        held = self._programmed
        if held is None or not held.covers(wanted):
            start = held.end if held and now in held else wanted.start
            await enrolment.send_programmes(api, self.units, Period(start, wanted.end + _DAY))
            self._programmed = Period(wanted.start, wanted.end + _DAY)


def _status(now: datetime, fleet: field.RunningFleet, rack: devices.DeviceRack) -> str:
    logins = fleet.controllers
    ordered = sum(limit_at(site.limits, now) is not None for site in fleet.sites)
    parts = [
        f"{sum(login.is_connected for login in logins):,}/{len(logins):,} logins connected",
        f"{sum(login.sent for login in logins):,} readings sent",
        f"{sum(login.resent for login in logins):,} resent",
        *([f"{rack.polled:,}/{len(rack.addresses):,} devices polled"] if rack.addresses else []),
        f"{ordered:,} sites under order",
    ]
    return f"{madrid(now.replace(microsecond=0))}  {', '.join(parts)}"
