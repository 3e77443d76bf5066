"""Keeps worker processes and embedded servers running.

The first worker of each role is forked from `serve`, which saves it most of a second of imports.
Forking is safe only until `serve` has threads or an event loop, so any later one is a new
interpreter. Each has a session of its own, since a terminal's Ctrl-C is for the supervisor.
"""

import asyncio
import gc
import json
import os
import signal
import sys
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import NoReturn, Protocol

import structlog

from adapters.mqtt.address import Address
from gateway.core.errors import RelevoError
from gateway.core.retries import keep_running
from gateway.runtime.settings import Settings
from gateway.runtime.workers import entry

_RESTART_SECONDS = 0.5
_RETRY_SECONDS = 2
_START_SECONDS = 60
_SILENT_SECONDS = 10
_HUNG_SECONDS = 15
_REAP_SECONDS = 0.005

log = structlog.get_logger()


class WorkerProcess:
    """A worker's process, with a pipe for its brief and one for its pulse."""

    def __init__(
        self, role: str, *, fork_beside: Collection["WorkerProcess"] | None = None
    ) -> None:
        """Start a new interpreter, or fork if given the workers that have been forked so far."""
        stdin, brief = os.pipe()
        pulse, stdout = os.pipe()
        self._brief = os.fdopen(brief, "wb", buffering=0)
        self._pulse = os.fdopen(pulse, "rb", buffering=0)
        self._transport: asyncio.ReadTransport | None = None
        try:
            self._pid = _spawn(role, stdin, stdout) if fork_beside is None else os.fork()
            if self._pid == 0:
                for process in (self, *(fork_beside or ())):
                    process._brief.close()  # or it would not see `serve` end
                    process._pulse.close()
                _become(role, stdin, stdout)
        finally:
            os.close(stdin)
            os.close(stdout)

    async def begin(self, brief: bytes) -> asyncio.StreamReader:
        """Send the worker its brief, and return its heartbeat stream, which ends with it."""
        with suppress(BrokenPipeError):
            self._brief.write(brief)
        pulse = asyncio.StreamReader()
        self._transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(pulse), self._pulse
        )
        return pulse

    async def end(self) -> int:
        """Kill the worker if it still runs. Return its exit status, negative for a signal."""
        os.kill(self._pid, signal.SIGKILL)
        self._brief.close()
        (self._transport or self._pulse).close()
        while not (ended := os.waitpid(self._pid, os.WNOHANG))[0]:  # noqa: ASYNC222
            await asyncio.sleep(_REAP_SECONDS)
        return os.waitstatus_to_exitcode(ended[1])


@contextmanager
def forked(roles: Collection[str]) -> Iterator[dict[str, WorkerProcess]]:
    """Fork a worker for each role. Take those that are put to work out of the dictionary."""
    waiting: dict[str, WorkerProcess] = {}
    try:
        for role in sorted(roles):  # each holds the imports before it, and `verify` has most
            entry.import_job(role)
            gc.freeze()  # a collection would copy every page that the processes share
            waiting[role] = WorkerProcess(role, fork_beside=waiting.values())
        yield waiting
    finally:
        for process in waiting.values():
            asyncio.run(process.end())


def _spawn(role: str, stdin: int, stdout: int) -> int:
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-m", "gateway.runtime.workers", role],
        os.environ,
        file_actions=[(os.POSIX_SPAWN_DUP2, stdin, 0), (os.POSIX_SPAWN_DUP2, stdout, 1)],
        setsid=True,
    )


def _become(role: str, stdin: int, stdout: int) -> NoReturn:
    """Turn a fork into a worker. It never returns to `serve`, whose cleanup is not its own."""
    try:
        os.setsid()
        os.dup2(stdin, 0)
        os.dup2(stdout, 1)
        entry.main(role)
    except Exception:  # noqa: BLE001 - as the interpreter would
        traceback.print_exc()
    finally:
        os._exit(1)


class Server(Protocol):
    async def start(self) -> None: ...
    async def wait(self) -> None: ...


async def keep_alive(name: str, server: Server) -> NoReturn:
    """Start an embedded server again whenever it dies."""

    async def restart_when_dead() -> NoReturn:
        while True:
            await server.wait()
            log.error("an embedded server has died; starting it again", server=name)
            await server.start()

    def report(error: Exception) -> None:
        log.error("it did not start", server=name, cause=str(error))

    await keep_running(restart_when_dead, _RETRY_SECONDS, (RelevoError,), report)


class Worker:
    """One worker process, started again whenever it dies or hangs."""

    def __init__(self, role: str, settings: Settings, broker: Address) -> None:
        self.role = role
        self.fault: str | None = "starting"
        # Through a pipe, because a command line would show the passwords to every user.
        brief = {"settings": settings.model_dump(mode="json"), "broker": asdict(broker)}
        self._brief = f"{json.dumps(brief)}\n".encode()

    async def run(self, forked: dict[str, WorkerProcess]) -> NoReturn:
        await keep_running(lambda: self._run_once(forked), _RESTART_SECONDS)

    async def _run_once(self, forked: dict[str, WorkerProcess]) -> None:
        process = forked.pop(self.role) if self.role in forked else WorkerProcess(self.role)
        try:
            if not await self._listen(await process.begin(self._brief)):
                log.error("a worker hangs; killing it", role=self.role)
        finally:
            status = await process.end()
        self.fault = f"its process ended with status {status}"
        log.error("a worker has died; starting it again", role=self.role, status=status)

    async def _listen(self, pulse: asyncio.StreamReader) -> bool:
        """Follow its health until it ends (true) or hangs (false).

        Seconds are counted one by one, so that a pause of this process is not held against it.
        """
        silent, patience = 0, _START_SECONDS
        while silent < patience:
            try:
                async with asyncio.timeout(1):
                    line = await pulse.readline()
            except TimeoutError:
                silent += 1
                if silent >= _SILENT_SECONDS:
                    self.fault = "its process does not answer"
                continue
            if not line:
                return True
            self.fault = line.decode(errors="replace").strip() or None
            silent, patience = 0, _HUNG_SECONDS
        return False
