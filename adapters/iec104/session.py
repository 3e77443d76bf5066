"""One peer's connection: its requests, and the values that it has yet to be sent."""

import asyncio
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NoReturn

from hat.drivers.iec60870 import apci

from adapters.iec104 import messages
from adapters.iec104.messages import MOST_VALUES, Cause, Request, Type, Value
from gateway.core.tasks import run_together


@dataclass(slots=True)
class Table:
    """What the station knows. An address is never removed, and never changes its kind."""

    common_address: int
    times_everything: bool  # or else only changes carry a time
    values: dict[int, Value] = field(default_factory=dict)
    periodic: Collection[int] = ()
    at: datetime | None = None

    def update(self, values: Mapping[int, Value]) -> list[int]:
        """Take these values, and return the addresses at which more than the time has changed."""
        changed = [
            address
            for address, new in values.items()
            if (old := self.values.get(address)) is None or old[:3] != new[:3]
        ]
        self.values.update(values)
        return changed


class Session:
    """It queues addresses and never values, so a slow peer costs at most one of each address."""

    def __init__(self, link: apci.Connection, table: Table, on_refusal: Callable[[], None]) -> None:
        self._link, self._table, self._on_refusal = link, table, on_refusal
        self._due: dict[Cause, set[int]] = {Cause.SPONTANEOUS: set(), Cause.PERIODIC: set()}
        self._wake = {cause: asyncio.Event() for cause in self._due}
        self._sending = asyncio.Lock()  # or an older value could overtake a newer one
        self._was_stopped = False
        link.register_enabled_cb(self._on_start_or_stop)

    def note(self, cause: Cause, addresses: Iterable[int]) -> None:
        if self._link.is_enabled:
            self._due[cause].update(addresses)
            self._wake[cause].set()

    async def run(self) -> None:
        await run_together(self._link.wait_closing(), self._answer(), *map(self._report, self._due))

    def _on_start_or_stop(self, is_started: bool) -> None:
        if is_started and self._was_stopped:  # the link drops what is sent while it is stopped
            self.note(Cause.SPONTANEOUS, self._table.values)
        self._was_stopped = not is_started

    async def _answer(self) -> NoReturn:
        own = self._table.common_address
        while True:
            request = Request.parse(bytes(await self._link.receive()))
            if cause := request.refusal(own):
                self._on_refusal()
                await self._link.send(request.answer(cause, own, is_negative=True))
                continue
            await self._link.send(request.answer(Cause.CONFIRMATION, own))
            if request.type == Type.INTERROGATION:
                await self._send(self._table.values, Cause.INTERROGATED, request.originator)
                await self._link.send(request.answer(Cause.TERMINATION, own))

    async def _report(self, cause: Cause) -> NoReturn:
        while True:
            await self._wake[cause].wait()
            self._wake[cause].clear()
            addresses, self._due[cause] = self._due[cause], set()
            await self._send(addresses, cause)

    async def _send(self, addresses: Iterable[int], cause: Cause, originator: int = 0) -> None:
        """Send each value as it stands when its turn comes."""
        table, in_order = self._table, sorted(addresses)
        is_timed = table.times_everything or cause is Cause.SPONTANEOUS
        for is_bit in (False, True):
            of_kind = [each for each in in_order if table.values[each].is_bit is is_bit]
            for first in range(0, len(of_kind), MOST_VALUES):
                async with self._sending:
                    values = [(a, table.values[a]) for a in of_kind[first : first + MOST_VALUES]]
                    at = table.at if is_timed else None
                    data = messages.report(values, cause, table.common_address, originator, at)
                    await self._link.send(data)
