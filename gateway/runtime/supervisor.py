"""Keeps worker processes and embedded servers running."""

import asyncio
import json
from dataclasses import asdict
from typing import NoReturn, Protocol

import structlog

from adapters.mqtt.address import Address
from gateway.core.errors import RelevoError
from gateway.core.retries import keep_running
from gateway.runtime.settings import Settings
from gateway.runtime.worker_process import WorkerProcess

_RESTART_SECONDS = 0.5
_RETRY_SECONDS = 2
_START_SECONDS = 60
_SILENT_SECONDS = 10
_HUNG_SECONDS = 15

log = structlog.get_logger()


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
