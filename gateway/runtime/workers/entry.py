"""A worker process. Its brief is the first line of standard input, and it ends when that closes."""

import asyncio
import json
import os
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from importlib import import_module
from pathlib import Path

import uvloop

from adapters.mqtt.address import Address
from gateway.core.context import Gateway
from gateway.runtime import logs, wiring
from gateway.runtime.settings import Settings
from gateway.runtime.workers.health import Health
from gateway.runtime.workers.job import Job, keep_going
from gateway.runtime.workers.member import Member

_POOL_SIZE = 12  # at most: the verifier may need one for each duty


def import_job(role: str) -> Callable[[Job], Awaitable[None]]:
    """Import a role's job. Only the roles that run are imported, which saves memory."""
    run: Callable[[Job], Awaitable[None]] = import_module(f"{__package__}.{role}").run
    return run


async def _work(role: str, settings: Settings, broker: Address) -> None:
    assert settings.database_url is not None
    job = import_job(role)
    wiring.tune_interpreter()

    health = Health()
    member = Member(role, health)

    @asynccontextmanager
    async def open_gateway() -> AsyncIterator[Gateway]:
        async with wiring.open_gateway(settings, role, _POOL_SIZE) as gateway:
            watchdog = asyncio.create_task(health.on_stall(gateway.pools.terminate))
            try:
                yield gateway
            finally:
                watchdog.cancel()

    async def run() -> None:
        async with open_gateway() as gateway:
            is_embedded = settings.mqtt_url is None
            await job(Job(settings, gateway, broker, health, member, is_embedded, open_gateway))

    await asyncio.gather(
        health.pulse(), member.run(settings.database_url), keep_going(run, health, broker)
    )


def _exit_with_supervisor() -> None:
    """Exit when stdin closes. Nothing is lost: what is not committed is not acknowledged."""
    sys.stdin.read()
    os._exit(0)


def main(role: str) -> None:
    with suppress(OSError):  # its name in ps and top; a fork has the command line of `serve`
        Path("/proc/self/comm").write_text(f"relevo-{role}")
    line = sys.stdin.readline()
    if not line:
        return
    brief = json.loads(line)
    threading.Thread(target=_exit_with_supervisor, daemon=True).start()
    settings = Settings(**brief["settings"])
    logs.configure(settings, role)
    uvloop.run(_work(role, settings, Address(**brief["broker"])))
