"""One polled device: what each poll does, what it reports, and when the next one is due."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from adapters.modbus import controller_map
from adapters.modbus.decoding import Sample, implausible
from adapters.modbus.devices import Device
from adapters.modbus.driver import Driver
from adapters.modbus.link import DeviceError, Link
from adapters.modbus.template import Template
from gateway.core.messages import Message
from gateway.delivery.rules.books import Book

Clock = Callable[[], datetime]

_LONGEST_BACK_OFF_SECONDS = 30
_ACK_LOOKS = 5  # early polls after a new revision, to see its acknowledgement soon
_ACK_LOOK_SECONDS = 1.0


class Listener(Protocol):
    """Called on the event loop, so each method must return at once."""

    def on_sample(self, key: str, at: datetime, sample: Sample) -> None: ...

    def on_fault(self, key: str, fault: Message | None) -> None:
        """Take a device's fault, or None if it works: after its first poll, and at each change."""

    def on_written(self, key: str, revision: int) -> None:
        """Note that a controller holds this revision of its book, which has been read back."""

    def on_acknowledged(self, key: str, revision: int) -> None: ...


@dataclass(frozen=True, slots=True)
class Target:
    device: Device
    max_kw: float | None = None  # power beyond this is taken for a wrong setting


@dataclass(slots=True)
class Tally:
    polls: int = 0
    errors: int = 0
    missed: int = 0  # polls of working devices that were skipped because their line was busy


class Station:
    def __init__(
        self, key: str, target: Target, template: Template, clock: Clock, listener: Listener
    ) -> None:
        self.key = key
        self.target = target
        self.due = time.monotonic()
        self.failures = 0
        self.has_answered = False
        self._driver = Driver(target.device, template)
        self._clock = clock
        self._listener = listener
        self._fault: Message | None = Message.verbatim("")  # not yet polled
        self._book: Book | None = None
        self._written: int | None = None
        self._acknowledged: int | None = None
        self._ack_looks = 0

    def set_book(self, book: Book | None) -> None:
        if book != self._book and self._driver.is_controller:
            self._book, self._ack_looks = book, _ACK_LOOKS
            self.due = min(self.due, time.monotonic())

    async def poll(self, link: Link, tally: Tally) -> None:
        period = self.target.device.poll_seconds
        tally.polls += 1
        if self.has_answered and not self.failures:
            tally.missed += int((time.monotonic() - self.due) / period)
        book = self._book
        self.due = self._next_slot(period)
        try:
            await self._exchange(link, book)
        except DeviceError as error:
            tally.errors += 1
            self.failures += 1
            self.report(error.message)
            back_off = min(period * 2 ** min(self.failures - 1, 10), _LONGEST_BACK_OFF_SECONDS)
            self.due = time.monotonic() + max(back_off, link.timeout_seconds)
            return
        self.failures, self.has_answered = 0, True
        if self._ack_looks and book and self._acknowledged != book.revision:
            self._ack_looks -= 1
            self.due = min(self.due, time.monotonic() + _ACK_LOOK_SECONDS)

    def report(self, fault: Message | None) -> None:
        if fault != self._fault:
            self._fault = fault
            self._listener.on_fault(self.key, fault)

    async def _exchange(self, link: Link, book: Book | None) -> None:
        at = self._clock()
        registers = await self._driver.read(link)
        doubt = self._pass_on(at, self._driver.measure(registers))
        if book is not None:
            is_acknowledged = controller_map.acknowledged(registers) == book.revision % 2**32
            if is_acknowledged and self._written == book.revision != self._acknowledged:
                self._acknowledged = book.revision
                self._listener.on_acknowledged(self.key, book.revision)
            # At every poll: that is the heartbeat, and it restores a device that has restarted.
            await self._driver.write(link, registers, book, self._clock())
            if self._written != book.revision:
                self._written = book.revision
                self._listener.on_written(self.key, book.revision)
        self.report(doubt)

    def _pass_on(self, at: datetime, sample: Sample) -> Message | None:
        """Give the sample to the listener, or else say what is wrong with it."""
        if wrong := implausible(sample, self.target.max_kw):
            quantity = next(iter(wrong))
            return Message("modbus.beyond_range", quantity=quantity)
        if sample.has_consumption:
            self._listener.on_sample(self.key, at, sample)
        elif not self._driver.is_controller:  # a controller may leave metering to others
            return Message("modbus.no_value")
        return None

    def _next_slot(self, period: float) -> float:
        """Return the next poll's time. Each device's own phase spreads polls, with no drift."""
        phase = zlib.crc32(self.key.encode()) / 2**32 * period
        now = time.monotonic() + period / 100  # timers may fire a little early
        return now + period - (now - phase) % period
