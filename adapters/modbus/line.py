"""The devices that share one connection, taking turns so that dead ones never starve the rest."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from adapters.modbus.devices import Endpoint
from adapters.modbus.link import DeviceError, Link
from adapters.modbus.networks import Network
from adapters.modbus.station import Station, Tally
from gateway.core.messages import Message
from gateway.core.retries import Backoff, retry_until

_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 10
_EARLY_SECONDS = 0.0005  # timers are not exact


class Line:
    def __init__(self, endpoint: Endpoint, allowed: Sequence[Network], tally: Tally) -> None:
        self.stations: dict[str, Station] = {}
        self._link = Link(endpoint, 0, allowed)
        self._tally = tally
        self._changed = asyncio.Event()
        self._failed_at = 0.0
        self._failure_seconds = 0.0

    def notice_changes(self) -> None:
        self._changed.set()

    async def run(self) -> None:
        """End with the last station. Cancelling is not enough: pymodbus's waits can swallow it."""
        try:
            while self.stations:
                self._changed.clear()
                station = min(self.stations.values(), key=self._turn)
                if (wait := self._turn(station) - time.monotonic()) > _EARLY_SECONDS:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(wait):
                            await self._changed.wait()
                elif self._link.is_open and self._link.timeout_seconds == self._patience():
                    await self._poll(station)
                else:
                    pause = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
                    await retry_until(self._try_connecting, pause)
        finally:
            self._link.close()

    def _turn(self, station: Station) -> float:
        """After a failure, the devices that work catch up, and then have as long to themselves."""
        if station.failures:
            return max(station.due, self._failed_at + self._failure_seconds)
        return station.due if station.has_answered else max(station.due, self._failed_at)

    def _patience(self) -> float:
        return max(station.target.device.patience_seconds for station in self.stations.values())

    async def _poll(self, station: Station) -> None:
        started = time.monotonic()
        await station.poll(self._link, self._tally)
        if station.failures:
            self._failed_at = time.monotonic()
            self._failure_seconds = self._failed_at - started

    async def _try_connecting(self) -> bool:
        """Say whether the link is now open, or no longer needed."""
        if not self.stations:
            return True
        self._link.timeout_seconds = self._patience()
        try:
            await self._link.open()
        except DeviceError as error:
            self._tally.errors += 1
            for station in self.stations.values():
                station.has_answered = False
                station.report(error.message)
            return False
        await asyncio.sleep(_FIRST_RETRY_SECONDS / 5)  # a full gateway accepts, then closes
        if not self._link.is_open:
            for station in self.stations.values():
                station.report(Message("modbus.closes_at_once", endpoint=self._link.endpoint))
        return self._link.is_open
