"""One server's process: starting it, watching it, and ending it or what an earlier run left."""

import asyncio
import fcntl
import os
import signal
import subprocess
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import psutil

from gateway.core.errors import UnavailableError
from gateway.core.messages import Message
from gateway.core.retries import Backoff, retry_until
from gateway.runtime.embedded.accounts import SystemAccount

_POLL_SECONDS = 0.01
_WATCH_SECONDS = 0.1
_STOP_SECONDS = 60
_LOG_LIMIT_BYTES = 10_000_000
_INHERITED = ("PATH", "LD_LIBRARY_PATH")


def launch_options(account: SystemAccount | None) -> dict[str, Any]:
    """Return Popen's options for a server's program.

    It gets a session of its own, out of reach of the terminal's Ctrl-C, and none of Relevo's
    secrets or the user's PG* variables.
    """
    environment = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    options = {"env": environment | {"LC_ALL": "C"}, "start_new_session": True, "umask": 0o077}
    if account:
        options |= {"user": account.uid, "group": account.gid, "extra_groups": []}
    return options


class ServerProcess:
    """The process of a server that keeps its state in `directory / "data"`.

    Its command line carries `mark`, by which a later run knows it. Unlike a recorded process id,
    a mark cannot be missing after a kill or come to mean another process.
    """

    def __init__(self, program: str, directory: Path, stop_signal: signal.Signals) -> None:
        self.directory = directory.absolute()
        self.data = self.directory / "data"
        self._log = self.directory / "server.log"
        self._log_start = 0
        self._program = program
        self._stop_signal = stop_signal
        self._child: subprocess.Popen[bytes] | None = None
        self._lock: IO[str] | None = None

    @property
    def mark(self) -> str:
        """A name for the data directory, from its inode: a move keeps it, a copy does not."""
        identity = self.data.stat()
        return f"relevo-{identity.st_dev:x}-{identity.st_ino:x}-server"

    @property
    def pid(self) -> int | None:
        """The server's process id, while it runs."""
        return self._child.pid if self._child and self._child.poll() is None else None

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UnavailableError(
                "server_failed.cannot_run",
                program=self._program,
                directory=self.directory,
                error=error,
            ) from error

    @asynccontextmanager
    async def starting(self) -> AsyncIterator[None]:
        """Claim the directory for the steps of a start, and stop the server if one fails."""
        try:
            with self.explaining_errors():
                await self.claim()
                yield
        except BaseException:
            await self.stop()
            raise

    async def claim(self) -> None:
        """Take the directory for this process, and end whatever still runs on it."""
        if self._lock is None:
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = (self.directory / "lock").open("a")
            try:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                lock.close()
                raise UnavailableError(
                    "data_dir_in_use.another_server", directory=self.directory
                ) from None
            self._lock = lock
        await asyncio.to_thread(self._end_all)

    def spawn(self, command: Sequence[str], account: SystemAccount | None, **options: Any) -> None:
        if self._log.exists() and self._log.stat().st_size > _LOG_LIMIT_BYTES:
            self._log.replace(self._log.with_suffix(".log.1"))
        with self._log.open("ab") as log:
            self._log_start = log.tell()
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **launch_options(account),
                **options,
            )

    async def wait_until_ready(
        self, is_ready: Callable[[], Awaitable[bool]], seconds: float
    ) -> None:
        """Wait until the server is ready, or say why it is not."""

        async def is_ready_and_running() -> bool:
            if not (ready := await is_ready()) and self.pid is None:
                raise self.failure(Message("runtime.server_stopped"))
            return ready

        pause = Backoff(_POLL_SECONDS, 1, growth=1.2)
        if not await retry_until(is_ready_and_running, pause, seconds):
            raise self.failure(Message("runtime.server_not_ready", seconds=seconds))

    def failure(self, what_happened: Message) -> UnavailableError:
        with self._log.open("rb") as log:
            log.seek(max(self._log_start, self._log.stat().st_size - 4000))
            last_lines = log.read().decode(errors="replace").splitlines()[-5:]
        lines = "".join(f"\n{line}" for line in last_lines)
        return UnavailableError(
            "server_failed.see_log",
            program=self._program,
            what_happened=what_happened,
            log=self._log,
            lines=lines,
        )

    def send_signal(self, number: signal.Signals) -> None:
        if self._child:
            self._child.send_signal(number)

    async def wait(self) -> None:
        """Return when the server has died or been stopped."""
        child = self._child
        while child and child.poll() is None:  # Popen offers no event
            await asyncio.sleep(_WATCH_SECONDS)

    async def stop(self) -> None:
        """Stop the server and give up the directory."""
        if self._lock is None:
            return
        await asyncio.to_thread(self._end_all)
        if self._lock:
            self._lock.close()
            self._lock = None

    def _end_all(self) -> None:
        """Ask the server to stop; then kill it, or the children that outlived it."""
        if self._child:
            self._child.send_signal(self._stop_signal)
            try:
                self._child.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._child.kill()
                self._child.wait()
        if not self.data.exists():
            return
        # A PostgreSQL backend has the mark inside its title; a server, at the end of an argument.
        mark = self.mark
        servers = self._find(lambda word: word.endswith(mark))
        _signal_and_wait(servers, self._stop_signal)
        _signal_and_wait(self._find(lambda word: mark in word), signal.SIGKILL)

    def _find(self, is_marked: Callable[[str], bool]) -> list[psutil.Process]:
        owner = self.data.stat().st_uid
        found = []
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if (
                    process.name() == self._program
                    and process.uids().real == owner
                    and any(map(is_marked, process.cmdline()))
                ):
                    found.append(process)
        return found


def _signal_and_wait(processes: list[psutil.Process], number: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)
    deadline = time.monotonic() + _STOP_SECONDS
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


def _is_alive(process: psutil.Process) -> bool:
    """Count a zombie as dead: in a container, nothing may ever reap it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
