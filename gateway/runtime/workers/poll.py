"""Polls the sites that have a Modbus address, and writes their controllers' orders."""

import asyncio
from dataclasses import replace

from adapters.modbus.poller import Poller
from adapters.modbus.station import Tally
from adapters.modbus.template import CONTROLLER
from gateway.runtime.workers.job import Job
from gateway.services import metrics, polling
from gateway.services.context import Gateway
from gateway.store.database import OUTAGES

_TURN_SECONDS = 0.2
_SANDBOX_TURN_SECONDS = 0.03  # its clock may jump at any moment


async def run(job: Job) -> None:
    """Polling, limits and heartbeats go on while the database is down."""
    gateway, clock = job.gateway, polling.Clock()
    findings = polling.Findings(clock)
    async with Poller(gateway.modbus.templates, gateway.modbus.networks, clock, findings) as poller:
        duties, counted = _Duties(poller), Tally()
        while True:
            try:
                await clock.adjust(gateway)
                await duties.refresh(gateway, clock)
                await findings.commit(gateway)
            except OUTAGES as error:
                job.health.failing(f"database: {error or type(error).__name__}")
            else:
                job.health.ok()
            metrics.MODBUS_POLLS.inc(poller.tally.polls - counted.polls)
            metrics.MODBUS_ERRORS.inc(poller.tally.errors - counted.errors)
            metrics.MODBUS_MISSED.inc(poller.tally.missed - counted.missed)
            metrics.MODBUS_DROPPED.inc(findings.dropped)
            counted, findings.dropped = replace(poller.tally), 0
            is_hurried = gateway.sandbox and duties.has_any
            await asyncio.sleep(_SANDBOX_TURN_SECONDS if is_hurried else _TURN_SECONDS)


class _Duties:
    """Keeps the poller's devices and books as the database has them."""

    def __init__(self, poller: Poller) -> None:
        self._poller = poller
        self._roster: polling.Roster | None = None
        self._revisions: dict[str, int | None] = {}

    @property
    def has_any(self) -> bool:
        return bool(self._roster and self._roster.targets)

    async def refresh(self, gateway: Gateway, clock: polling.Clock) -> None:
        if roster := await polling.newer_roster(gateway, self._roster, clock()):
            self._roster = roster
            self._poller.set_targets(roster.targets)
            self._revisions = {
                code: self._revisions.get(code)
                for code, target in roster.targets.items()
                if target.device.template == CONTROLLER
            }
        if self._revisions:
            for code, book in (await polling.newer_books(gateway, self._revisions)).items():
                self._poller.set_book(code, book)
                self._revisions[code] = book.revision
