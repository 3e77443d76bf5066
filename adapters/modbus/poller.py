"""Polls any number of devices, and keeps each controller's orders written."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Self

import structlog

from adapters.modbus.devices import Endpoint
from adapters.modbus.line import Line
from adapters.modbus.networks import Network
from adapters.modbus.station import Clock, Listener, Station, Tally, Target
from adapters.modbus.template import Template, find
from gateway.core.errors import InvalidError
from gateway.delivery.rules.books import Book

_RESTART_SECONDS = 1

log = structlog.get_logger()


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
        self._lines: dict[Endpoint, tuple[Line, asyncio.Task[None]]] = {}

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
        """A controller is not written to until it has a book. `Book()` is an empty one."""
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
            line = Line(endpoint, self._allowed, self.tally)
            self._lines[endpoint] = line, asyncio.create_task(_keep_running(line))
        self._line_of(station).stations[key] = station

    def _line_of(self, station: Station) -> Line:
        return self._lines[station.target.device.endpoint][0]


async def _keep_running(line: Line) -> None:
    while line.stations:
        try:
            await line.run()
        except Exception:
            log.exception("polling failed unexpectedly", devices=list(line.stations)[:10])
            await asyncio.sleep(_RESTART_SECONDS)
