"""Wires the devices, the buffer and the uplink together, and runs until it is told to stop."""

import asyncio
import signal
import sqlite3
from datetime import UTC, datetime
from functools import partial

import structlog

from adapters.modbus.decoding import Sample
from adapters.modbus.networks import ANYWHERE
from adapters.modbus.poller import Poller
from adapters.modbus.station import Target
from gateway.core.errors import RelevoError
from gateway.core.messages import Message
from gateway.edge.buffer import Buffer, open_buffer
from gateway.edge.clock import SandboxClock
from gateway.edge.config import Config
from gateway.edge.fault_log import FaultLog
from gateway.edge.handover import Handover
from gateway.edge.uplink import Uplink
from gateway.metering.rules.readings import Reading

_METER, _CONTROLLER = "meter", "controller"

log = structlog.get_logger()


async def run(config: Config) -> None:
    owner = f"site {config.site}" + (" in a sandbox" if config.sandbox else "")
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with open_buffer(config.data_dir, owner, config.keep, config.max_readings) as buffer:
        log.info("started", site=config.site, waiting=buffer.count_unsent())
        try:
            await _Agent(config, buffer).run(stop)
        except ExceptionGroup as errors:
            if isinstance(errors.exceptions[0], RelevoError):
                raise errors.exceptions[0] from None
            raise


class _Agent:
    """The running agent, which also listens to the Modbus poller."""

    def __init__(self, config: Config, buffer: Buffer) -> None:
        self._buffer = buffer
        self._news = asyncio.Event()
        self._clock = config.sandbox and SandboxClock(
            config.sandbox.url, config.sandbox.token, config.broker.ca_file, buffer
        )
        now = self._clock.now if self._clock else partial(datetime.now, UTC)
        # Whoever can write the agent's file already has the run of its network.
        self._poller = Poller(config.templates, ANYWHERE, now, self)
        devices = {_METER: config.meter, _CONTROLLER: config.controller}
        self._targets = {key: Target(d, config.max_kw) for key, d in devices.items() if d}
        self._measuring = _METER if config.meter else _CONTROLLER
        to_controller = partial(self._poller.set_book, _CONTROLLER) if config.controller else None
        self._handover = Handover(buffer, config.orders_file, to_controller)
        self._uplink = Uplink(config.site, config.broker, buffer, self._handover, self._news)
        self._faults = {key: FaultLog(f"the {key} fails", f"the {key} works") for key in devices}
        self._losses = FaultLog("readings are being lost", "readings are kept again")

    async def run(self, stop: asyncio.Event) -> None:
        self._handover.resume()
        async with self._poller, asyncio.TaskGroup() as group:
            jobs = [self._uplink.run(), self._start_polling()]
            jobs += [self._clock.follow()] if self._clock else []
            tasks = [group.create_task(job) for job in jobs]
            await stop.wait()
            for task in tasks:
                task.cancel()

    def on_sample(self, key: str, at: datetime, sample: Sample) -> None:
        if key != self._measuring:
            return
        try:
            lost = self._buffer.add(Reading(None, at, **sample._asdict()))
        except sqlite3.Error as error:
            self._losses.report(f"{error}; check the disk of data_dir")
            return
        if lost:
            self._losses.report("the buffer is full, so the oldest make way; raise max_readings")
        else:
            self._losses.clear()
        self._news.set()

    def on_fault(self, key: str, fault: Message | None) -> None:
        if fault is None:
            self._faults[key].clear()
        else:
            self._faults[key].report(str(fault))

    def on_written(self, key: str, revision: int) -> None:
        log.info("book written", device=key, revision=revision)

    def on_acknowledged(self, key: str, revision: int) -> None:
        log.info("book acknowledged", device=key, revision=revision)
        self._handover.controller_acknowledged(revision)
        self._news.set()

    async def _start_polling(self) -> None:
        if self._clock:
            await self._clock.known.wait()
        self._poller.set_targets(self._targets)
