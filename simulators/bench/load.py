"""Running the load generator."""

import asyncio
import sys
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgspec

from simulators.bench.publisher import LoadPlan, PublishingSummary
from simulators.client import SimulationError


class LoadGenerator:
    def __init__(self, process: Process) -> None:
        self._process = process

    async def run(self, start: float | None = None) -> PublishingSummary:
        """Return when the broker has acknowledged every message. `start` is a Unix time."""
        answer = await self.ask(str(start or time.time()).encode())
        return msgspec.json.decode(answer, type=PublishingSummary)

    async def ask(self, line: bytes) -> bytes:
        process = self._process
        assert process.stdin
        assert process.stdout
        assert process.stderr
        process.stdin.write(line + b"\n")
        if answer := await process.stdout.readline():
            return answer
        cause = (await process.stderr.read()).decode().strip().rpartition("\n")[2]
        raise SimulationError("no_load", cause=cause)


@asynccontextmanager
async def prepared(plan: LoadPlan) -> AsyncIterator[LoadGenerator]:
    """Start a generator, connected and with its packets encoded unless it is paced."""
    command = (sys.executable, "-P", "-m", "simulators.bench.publisher")
    async with child(*command, stdin=PIPE, stdout=PIPE, stderr=PIPE) as process:
        load = LoadGenerator(process)
        await load.ask(msgspec.json.encode(plan))
        yield load


@asynccontextmanager
async def child(*command: str, **streams: Any) -> AsyncIterator[Process]:
    process = await asyncio.create_subprocess_exec(*command, start_new_session=True, **streams)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
