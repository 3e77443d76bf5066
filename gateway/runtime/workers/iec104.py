"""Keeps the IEC 104 station's values as the database has them."""

import asyncio
import time
from typing import NoReturn

from adapters.iec104.session import Table
from adapters.iec104.station import Station
from gateway.core.retries import keep_running
from gateway.core.tasks import run_together
from gateway.monitoring.iec104 import values
from gateway.runtime import iec104
from gateway.runtime.certificates import LiveCertificate
from gateway.runtime.workers.job import DATABASE_FAILURES, Job

_TURN_SECONDS = 1.0
_SANDBOX_TURN_SECONDS = 0.25  # its clock may jump at any moment
_STALE_SECONDS = 5


async def run(job: Job) -> None:
    """Listen once there are values to give, and go on while the database is down."""
    settings = job.settings
    table = Table(settings.iec104_common_address, settings.iec104_times == "all")
    station = Station(table, settings.iec104_peers or (), settings.iec104_period_seconds)
    feed = _Feed(job, station)
    cert, key = settings.tls_cert, settings.tls_key
    tls = LiveCertificate(cert, key) if cert and key and settings.iec104_tls else None

    async def listen() -> NoReturn:
        await feed.has_read.wait()
        await station.serve(listener, tls.context if tls else None)

    with iec104.open_socket(settings) as listener:
        renewals = [tls.watch(lambda _: asyncio.sleep(0))] if tls else []
        await run_together(feed.keep_up(), feed.watch(), listen(), *renewals)


class _Feed:
    def __init__(self, job: Job, station: Station) -> None:
        self._job, self._station = job, station
        self._read_at = time.monotonic()
        self.has_read = asyncio.Event()

    async def keep_up(self) -> NoReturn:
        await keep_running(self._take_turns, _TURN_SECONDS, DATABASE_FAILURES, self._report)

    async def watch(self) -> NoReturn:
        """Notice a database that hangs, and so raises nothing."""
        while True:
            await asyncio.sleep(_TURN_SECONDS)
            if time.monotonic() - self._read_at > _STALE_SECONDS:
                self._station.mark_stale()

    async def _take_turns(self) -> NoReturn:
        async with self._job.reopen() as gateway:
            while True:
                started = time.monotonic()
                async with gateway.read() as tx:
                    found = await values.read(tx)
                self._station.publish(found.values, found.periodic, tx.now)
                self._read_at = started
                if time.monotonic() - started > _STALE_SECONDS:
                    self._station.mark_stale()
                self.has_read.set()
                self._job.health.ok()
                await asyncio.sleep(_SANDBOX_TURN_SECONDS if gateway.sandbox else _TURN_SECONDS)

    def _report(self, error: Exception) -> None:
        self._station.mark_stale()
        self._job.health.database_failing(error)
