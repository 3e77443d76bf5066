"""Keeps worker processes and embedded servers running."""

import asyncio
import json
import sys
from contextlib import suppress
from dataclasses import asdict
from typing import NoReturn, Protocol

import structlog

from adapters.mqtt.address import Address
from gateway.rules.errors import RelevoError
from gateway.runtime.settings import Settings

_RESTART_SECONDS = 0.5
_RETRY_SECONDS = 2

log = structlog.get_logger()


class Server(Protocol):
    async def start(self) -> None: ...
    async def wait(self) -> None: ...


async def keep_alive(name: str, server: Server) -> NoReturn:
    while True:
        await server.wait()
        log.error("an embedded server has died; starting it again", server=name)
        try:
            await server.start()
        except RelevoError as error:
            log.error("it did not start", server=name, cause=error.detail)
            await asyncio.sleep(_RETRY_SECONDS)


class Worker:
    """One worker process, started again whenever it dies."""

    def __init__(self, role: str, settings: Settings, broker: Address) -> None:
        self.role = role
        self.fault: str | None = "starting"
        # Through a pipe, because a command line would show the passwords to every user.
        brief = {"settings": settings.model_dump(mode="json"), "broker": asdict(broker)}
        self._brief = f"{json.dumps(brief)}\n".encode()

    async def run(self) -> NoReturn:
        while True:
            status = await self._run_once()
            self.fault = f"its process ended with status {status}"
            log.error("a worker has died; starting it again", role=self.role, status=status)
            await asyncio.sleep(_RESTART_SECONDS)

    async def _run_once(self) -> int:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gateway.runtime.workers", self.role),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,  # a terminal's Ctrl-C is for the supervisor
        )
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            process.stdin.write(self._brief)
            async for line in process.stdout:
                self.fault = line.decode(errors="replace").strip() or None
            return await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
