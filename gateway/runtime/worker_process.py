"""A worker's process, with a pipe for its brief and one for its pulse.

The first of each role is forked from `serve`, which saves it most of a second of imports. Forking
is safe only until `serve` has threads or an event loop, so any later one is a new interpreter.
Each has a session of its own, since a terminal's Ctrl-C is for the supervisor.
"""

import asyncio
import gc
import os
import signal
import sys
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from gateway.runtime.workers import entry

_REAP_SECONDS = 0.005


class WorkerProcess:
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
        """Set it to work, and give its pulse, which ends when it does."""
        with suppress(BrokenPipeError):
            self._brief.write(brief)
        pulse = asyncio.StreamReader()
        self._transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(pulse), self._pulse
        )
        return pulse

    async def end(self) -> int:
        """Kill it if it still runs. Give its exit status, which is negative for a signal."""
        os.kill(self._pid, signal.SIGKILL)
        self._brief.close()
        (self._transport or self._pulse).close()
        while not (ended := os.waitpid(self._pid, os.WNOHANG))[0]:  # noqa: ASYNC222
            await asyncio.sleep(_REAP_SECONDS)
        return os.waitstatus_to_exitcode(ended[1])


@contextmanager
def forked(roles: Collection[str]) -> Iterator[dict[str, WorkerProcess]]:
    """Fork a worker for each role. Take those that are put to work out of the dictionary."""
    for role in roles:
        entry.import_job(role)
    gc.freeze()  # a collection would copy every page that the processes share
    waiting: dict[str, WorkerProcess] = {}
    try:
        for role in roles:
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
