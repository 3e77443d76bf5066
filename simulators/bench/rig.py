"""A sandbox under test: the ways to load it, and to watch it from outside."""

import asyncio
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import asyncpg
import httpx
import msgspec
import psutil

from gateway.core.messages import Message
from simulators import sandbox
from simulators.bench.publisher import LoadPlan, PublishingSummary
from simulators.client import Api, Json, RetryingApi, SimulationError, wait_until

PATIENCE_SECONDS = 60
LEAD = timedelta(seconds=0.5)  # from starting the clock until the load begins

_FASTEST_PER_SECOND = 300_000  # no ingest is, so a wait worked out from it never overshoots
_POLL_SECONDS = 0.02

# Starts a load at a Unix time, and returns when the broker has acknowledged every message.
Publish = Callable[[float], Coroutine[None, None, PublishingSummary]]


class _PatientApi(RetryingApi):
    """Waits out the limit on requests, which setting up a large fleet may reach."""

    statuses, wait_seconds = (httpx.codes.TOO_MANY_REQUESTS,), PATIENCE_SECONDS


@dataclass(frozen=True, slots=True)
class Rig:
    api: Api
    database: "asyncpg.Pool[asyncpg.Record]"
    serve: psutil.Process
    server: sandbox.Sandbox

    async def start_clock(self, first: datetime) -> float:
        """Return the Unix time at which the sandbox's clock shows `first`, erring early."""
        await self.api.set_clock(first - LEAD, speed=1)
        return max([time.time() + (first - await self.api.now()).total_seconds() for _ in range(5)])

    async def stored(self) -> int:
        """Count the rows themselves."""
        return int(await self.database.fetchval("SELECT count(*) FROM reporting.readings"))

    async def committed(self) -> int:
        return int(await self.api.metric("relevo_readings_stored_total"))

    async def until_committed(self, count: int) -> None:
        """Return early if ingest has stalled: the caller counts what is missing."""
        seen, since = 0, time.monotonic()
        while (now := await self.committed()) < count:
            if now > seen:
                seen, since = now, time.monotonic()
            elif time.monotonic() - since > PATIENCE_SECONDS:
                return
            await asyncio.sleep(max(_POLL_SECONDS, (count - now) / _FASTEST_PER_SECOND))

    async def ingest(self, plan: LoadPlan) -> tuple[PublishingSummary, float]:
        """Send a load flat out. Also return the seconds until its last reading was committed."""
        wanted = await self.committed() + plan.count
        async with load_generator(plan) as publish:
            since = time.monotonic()
            summary = await publish(time.time())
            await self.until_committed(wanted)
            return summary, time.monotonic() - since

    async def until_rolled_up(self) -> None:
        async def is_done() -> bool:
            await asyncio.sleep(1.1)  # the figure is kept for a second
            return not await self.api.metric("relevo_roll_up_backlog")

        await wait_until(Message("runtime.awaited_roll_up"), is_done)

    async def versions(self) -> Json:
        found = await self.database.fetchrow(
            "SELECT current_setting('server_version') AS postgresql,"
            " (SELECT extversion FROM pg_extension WHERE extname = 'timescaledb') AS timescaledb"
        )
        return dict(found or {})

    def processes(self) -> list[tuple[str, psutil.Process]]:
        """Return Relevo's own processes, by name. PostgreSQL and Mosquitto are not among them."""
        found = [("serve", self.serve)]
        for process in self.serve.children(recursive=True):
            with suppress(psutil.Error):
                if not process.name().startswith(("postgres", "mosquitto")):
                    found.append((process.name().removeprefix("relevo-"), process))
        return found

    def memory_mb(self) -> dict[str, float]:
        """Return each process's resident memory. Pages that they share count once for each."""
        sizes: dict[str, float] = {}
        for name, process in self.processes():
            with suppress(psutil.Error):
                sizes[name] = round(sizes.get(name, 0) + process.memory_info().rss / 1e6, 1)
        return sizes

    @contextmanager
    def ingest_suspended(self) -> Iterator[None]:
        workers = [process for name, process in self.processes() if name.startswith("ingest")]
        if not workers:
            raise SimulationError("no_ingest")
        try:
            for worker in workers:
                worker.suspend()
            yield
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.resume()


@asynccontextmanager
async def started() -> AsyncIterator[Rig]:
    async with sandbox.start() as server, _PatientApi(server.connection) as api:
        database = await asyncpg.create_pool(server.database_url, min_size=2, max_size=2)
        try:
            yield Rig(api, database, psutil.Process(server.pid), server)
        finally:
            database.terminate()


async def seconds_until(probe: Callable[[], Awaitable[bool]], since: float) -> float | None:
    """Return the seconds from a Unix time until `probe` has answered yes, or None if never.

    It asks less often as time passes, to add little load.
    """
    while (age := time.time() - since) < PATIENCE_SECONDS:
        await asyncio.sleep(max(0, -age) + max(_POLL_SECONDS, age / 20))
        if await probe():
            return time.time() - since
    return None


@asynccontextmanager
async def load_generator(plan: LoadPlan) -> AsyncIterator[Publish]:
    """Start a generator, connected and with its packets encoded unless it is paced."""
    command = (sys.executable, "-P", "-m", "simulators.bench.publisher")

    async def ask(line: bytes) -> bytes:
        assert process.stdin
        assert process.stdout
        assert process.stderr
        process.stdin.write(line + b"\n")
        if answer := await process.stdout.readline():
            return answer
        cause = (await process.stderr.read()).decode().strip().rpartition("\n")[2]
        raise SimulationError("no_load", cause=cause)

    async def publish(start: float) -> PublishingSummary:
        return msgspec.json.decode(await ask(str(start).encode()), type=PublishingSummary)

    async with child(*command, stdin=PIPE, stdout=PIPE, stderr=PIPE) as process:
        await ask(msgspec.json.encode(plan))
        yield publish


@asynccontextmanager
async def child(*command: str, **streams: Any) -> AsyncIterator[Process]:
    process = await asyncio.create_subprocess_exec(*command, start_new_session=True, **streams)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
