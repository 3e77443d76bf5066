"""Polls the sites that have a Modbus address, and writes their controllers' orders."""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NoReturn
from zlib import crc32

from adapters.modbus.poller import Poller
from adapters.modbus.station import Tally, Target
from adapters.modbus.template import CONTROLLER
from gateway.core.context import Gateway
from gateway.core.retries import keep_running
from gateway.core.tasks import run_together
from gateway.delivery import books
from gateway.runtime.workers.job import DATABASE_FAILURES, Job
from gateway.runtime.workers.member import Member
from gateway.transports.modbus import polling, transport

_TURN_SECONDS = 0.2
_SANDBOX_TURN_SECONDS = 0.03  # its clock may jump at any moment
_LOTS = 64


async def run(job: Job) -> None:
    """Poll this worker's share of the devices. Readings are held while the database is down."""
    (modbus,), clock = job.gateway.each(transport.ModbusTransport), polling.Clock()
    findings = polling.Findings(clock)
    async with Poller(modbus.templates, modbus.networks, clock, findings) as poller:
        with job.member.accepting_work():
            duties = _Duties(poller, job.member)
            await run_together(
                duties.follow_share(),
                _count(poller, findings),
                _keep_up(job, duties, clock, findings),
            )


async def _keep_up(
    job: Job, duties: "_Duties", clock: polling.Clock, findings: polling.Findings
) -> NoReturn:
    async def take_turns() -> NoReturn:
        async with job.reopen() as gateway:
            while True:
                await clock.adjust(gateway)
                await duties.refresh(gateway, clock)
                await findings.commit(gateway)
                job.health.ok()
                is_hurried = gateway.sandbox and duties.has_any
                await asyncio.sleep(_SANDBOX_TURN_SECONDS if is_hurried else _TURN_SECONDS)

    await keep_running(take_turns, _TURN_SECONDS, DATABASE_FAILURES, job.health.database_failing)


async def _count(poller: Poller, findings: polling.Findings) -> NoReturn:
    counted = Tally()
    while True:
        transport.POLLS.inc(poller.tally.polls - counted.polls)
        transport.ERRORS.inc(poller.tally.errors - counted.errors)
        transport.MISSED.inc(poller.tally.missed - counted.missed)
        transport.DROPPED.inc(findings.dropped)
        counted, findings.dropped = replace(poller.tally), 0
        await asyncio.sleep(_TURN_SECONDS)


class _Duties:
    """Keeps the poller's share of the devices, and their books, as the database has them."""

    def __init__(self, poller: Poller, member: Member) -> None:
        self._poller = poller
        self._member = member
        self._share = _Share(member)
        self._roster: polling.Roster | None = None
        self._revisions: dict[str, int | None] = {}

    @property
    def has_any(self) -> bool:
        return bool(self._roster and self._roster.targets)

    async def follow_share(self) -> NoReturn:
        """Keep polling the devices whose locks this worker holds.

        With no database a lone poller goes on. One of several stops: it may be replaced.
        """
        while True:
            await self._member.next_beat()
            if self._member.is_connected or len(self._member.peers) > 1:
                self._assign(self._share.changed())

    def _assign(self, targets: dict[str, Target] | None) -> None:
        if targets is not None:
            self._poller.set_targets(targets)
            self._revisions = {
                code: self._revisions.get(code)
                for code, target in targets.items()
                if target.device.template == CONTROLLER
            }

    async def refresh(self, gateway: Gateway, clock: polling.Clock) -> None:
        if roster := await polling.newer_roster(gateway, self._roster, clock()):
            self._roster = roster
            self._share.set_targets(roster.targets)
            if self._member.is_connected:
                self._assign(self._share.changed())
        if self._revisions:
            for code, book in (await books.pull(gateway, self._revisions)).items():
                if code in self._revisions:  # it may have been handed over meanwhile
                    self._poller.set_book(code, book)
                    self._revisions[code] = book.revision


class _Share:
    """Which devices fall to this poller.

    Endpoints are hashed into lots, each under one lock, since PostgreSQL has room for few locks.
    A serial port has a lock of its own, for the machine that has the port.
    """

    def __init__(self, member: Member) -> None:
        self._member = member
        self._targets: Mapping[str, Target] = {}
        self._ports: dict[str, int] = {}
        self._seen: tuple[set[int], set[str]] | None = None

    def set_targets(self, targets: Mapping[str, Target]) -> None:
        ports = {port for target in targets.values() if (port := target.device.serial_port)}
        self._targets, self._seen = targets, None
        self._ports = {port: _LOTS + crc32(port.encode()) % 2**30 for port in ports}

    def changed(self) -> dict[str, Target] | None:
        """Ask for this poller's locks, and return the devices of those it holds, if changed."""
        member = self._member
        here = {key for port, key in self._ports.items() if Path(port).exists()}
        member.want(member.share_of(_LOTS) | here)
        held, taken = member.held, here.union(*(peer.held for peer in member.peers))
        # A port that no machine has goes by its lot, so that its fault is reported.
        missing = {port for port, key in self._ports.items() if key not in taken}
        if self._seen == (held, missing):
            return None
        self._seen = held, missing
        return {code: t for code, t in self._targets.items() if self._key(t, missing) in held}

    def _key(self, target: Target, missing: set[str]) -> int:
        port = target.device.serial_port
        if port and port not in missing:
            return self._ports[port]
        return crc32(str(target.device.endpoint).encode()) % _LOTS
