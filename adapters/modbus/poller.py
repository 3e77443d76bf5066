"""Polls any number of devices, and keeps each controller's orders written."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

import structlog

from adapters.modbus.devices import Endpoint
from adapters.modbus.link import DeviceError, Link
from adapters.modbus.networks import Network
from adapters.modbus.station import Clock, Listener, Station, Tally, Target
from adapters.modbus.template import Template, find
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.retries import Backoff, retry_until
from gateway.delivery.rules.books import Book

_RESTART_SECONDS = 1
_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 10
_EARLY_SECONDS = 0.0005  # timers are not exact

log = structlog.get_logger()


class _Line:
    """The devices on one connection, taking turns so that dead ones never starve the rest."""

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
        """Return when a device may next be polled.

        After a failure, the devices that work catch up, and then have as long to themselves.
        """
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


class Poller:
    """An async context manager: polling runs in the background until it is left."""

    def __init__(
        self,
        templates: Mapping[str, Template],
        allowed: Sequence[Network],
        clock: Clock,
        listener: Listener,
    ) -> None:
        self.tally = Tally()
        self._templates = templates
        self._allowed = allowed
        self._clock = clock
        self._listener = listener
        self._stations: dict[str, Station] = {}
        self._books: dict[str, Book] = {}
        self._lines: dict[Endpoint, tuple[_Line, asyncio.Task[None]]] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        tasks = [task for _, task in self._lines.values()]
        self.set_targets({})
        await asyncio.gather(*tasks, return_exceptions=True)

    def set_targets(self, targets: Mapping[str, Target]) -> None:
        """Poll just these devices from now on. Those that have not changed are not disturbed."""
        for key, station in list(self._stations.items()):
            if targets.get(key) != station.target:
                del self._stations[key], self._line_of(station).stations[key]
        self._books = {key: book for key, book in self._books.items() if key in targets}
        for key, target in targets.items():
            if key not in self._stations:
                self._add(key, target)
        for endpoint, (line, task) in list(self._lines.items()):
            line.notice_changes()
            if not line.stations:
                task.cancel()
                del self._lines[endpoint]

    def set_book(self, key: str, book: Book) -> None:
        """Set what a controller should hold. Until then it is not written to. `Book()` is empty."""
        self._books[key] = book
        if station := self._stations.get(key):
            station.set_book(book)
            self._line_of(station).notice_changes()

    def _add(self, key: str, target: Target) -> None:
        try:
            template = find(self._templates, target.device.template)
        except InvalidError as error:
            self._listener.on_fault(key, error.message)
            return
        station = self._stations[key] = Station(key, target, template, self._clock, self._listener)
        station.set_book(self._books.get(key))
        endpoint = target.device.endpoint
        if endpoint not in self._lines:
            line = _Line(endpoint, self._allowed, self.tally)
            self._lines[endpoint] = line, asyncio.create_task(_keep_running(line))
        self._line_of(station).stations[key] = station

    def _line_of(self, station: Station) -> _Line:
        return self._lines[station.target.device.endpoint][0]


async def _keep_running(line: _Line) -> None:
    while line.stations:
        try:
            await line.run()
        except Exception:
            log.exception("polling failed unexpectedly", devices=list(line.stations)[:10])
            await asyncio.sleep(_RESTART_SECONDS)
