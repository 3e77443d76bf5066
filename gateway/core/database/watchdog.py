"""A connection that tells a slow statement from a link that has hung without closing.

No time limit can: a migration may take hours, and an order cannot wait a minute. So when an answer
is late, a second connection asks the server what the session is doing. If each side is waiting for
the other, or the server cannot be reached, the connection is dropped and its session is ended.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg

from gateway.core.messages import Message

if TYPE_CHECKING:
    Plain: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Plain = asyncpg.Connection

_LATE_SECONDS = 2
_LOOK_SECONDS = 1
_ANSWER_SECONDS = 3
_STUCK_LOOKS = 3
_UNANSWERED_LOOKS = 2
_ENDING_TRIES = 30
FAILURES = (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError)

_SESSION = "pid = $1 AND backend_start = $2 AND application_name = $3"
_LOOK = f"""
    SELECT wait_event IS DISTINCT FROM 'ClientRead' AS is_working, state_change, bytes_processed
    FROM pg_stat_activity LEFT JOIN pg_stat_progress_copy USING (pid) WHERE {_SESSION}
"""
_END = f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {_SESSION}"

_tasks: set[asyncio.Task[None]] = set()  # the loop keeps only weak references


class HungError(ConnectionError):
    """The connection was dropped because no answer was going to come."""


def _watched(method: Callable[..., Awaitable[Any]]) -> Any:
    async def call(conn: "WatchedConnection", *args: Any, **options: Any) -> Any:
        if conn.session is None:
            return await method(conn, *args, **options)
        watch = _Watch(conn)
        try:
            return await method(conn, *args, **options)
        except (asyncio.CancelledError, TimeoutError):
            conn.abandon()  # asyncpg would wait, on a link that may be dead, for its cancellation
            raise
        except FAILURES:
            if watch.finding:
                raise HungError(watch.finding) from None
            raise
        finally:
            watch.stop()

    return call


class WatchedConnection(Plain):
    session: tuple[int, datetime, str] | None = None
    url: str  # of its own server alone
    on_hang: Callable[[], Awaitable[None]]

    execute = _watched(Plain.execute)
    executemany = _watched(Plain.executemany)
    fetch = _watched(Plain.fetch)
    fetchrow = _watched(Plain.fetchrow)
    fetchval = _watched(Plain.fetchval)
    copy_to_table = _watched(Plain.copy_to_table)
    copy_records_to_table = _watched(Plain.copy_records_to_table)

    async def watch(self, on_hang: Callable[[], Awaitable[None]]) -> None:
        self.on_hang = on_hang
        self.session = await self.fetchval(
            "SELECT (pid, backend_start, application_name) FROM pg_stat_activity"
            " WHERE pid = pg_backend_pid()"
        )

    def abandon(self) -> None:
        """Drop the connection, and free its locks: the server may never see it close."""
        if self.session and not self.is_closed():
            self.terminate()
            _spawn(_end_session(self.url, self.session))

    def unsent_bytes(self) -> int:
        transport: asyncio.WriteTransport = self._transport  # type: ignore[attr-defined]
        return transport.get_write_buffer_size()


class _Watch:
    """The watch over one statement. It costs only a timer unless the answer is late."""

    def __init__(self, conn: WatchedConnection) -> None:
        self.finding: Message | None = None
        self._conn = conn
        self._second: Plain | None = None
        self._pending: asyncio.TimerHandle | asyncio.Task[None]
        self._pending = asyncio.get_running_loop().call_later(_LATE_SECONDS, self._start)

    def stop(self) -> None:
        self._pending.cancel()

    def _start(self) -> None:
        self._pending = _spawn(self._run())

    async def _run(self) -> None:
        try:
            self.finding = await self._until_hung()
        finally:
            self._hang_up()
        await self._conn.on_hang()
        self._conn.abandon()

    async def _until_hung(self) -> Message:
        unanswered, stuck, last = 0, 0, None
        while True:
            try:
                progress = await self._look()
            except FAILURES as error:
                self._hang_up()
                # A refusal, such as for too many connections, shows that the server is there.
                unanswered = unanswered + 1 if isinstance(error, OSError) else 0
                if unanswered == _UNANSWERED_LOOKS:
                    return Message("core.server_silent")
            else:
                stuck = stuck + 1 if progress and progress == last else 1
                unanswered, last = 0, progress
                if stuck == _STUCK_LOOKS:
                    return Message("core.connection_hung")
            await asyncio.sleep(_LOOK_SECONDS)

    async def _look(self) -> tuple[object, ...] | None:
        """Return what changes as data flows, or None if the session works or waits for a lock."""
        assert self._conn.session is not None
        async with asyncio.timeout(_ANSWER_SECONDS):
            self._second = self._second or await _connect(self._conn.url)
            found = await self._second.fetchrow(_LOOK, *self._conn.session)
        if found and found["is_working"]:
            return None
        return (*(found or ()), self._conn.unsent_bytes())

    def _hang_up(self) -> None:
        if self._second:
            self._second.terminate()
            self._second = None


async def _end_session(url: str, session: tuple[int, datetime, str]) -> None:
    for _ in range(_ENDING_TRIES):
        with suppress(*FAILURES):
            async with asyncio.timeout(_ANSWER_SECONDS):
                conn = await _connect(url)
                try:
                    await conn.execute(_END, *session)
                finally:
                    conn.terminate()
            return
        await asyncio.sleep(_LOOK_SECONDS)


async def _connect(url: str) -> Plain:
    return await asyncpg.connect(url, server_settings={"application_name": "relevo watchdog"})


def _spawn(work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
    task = asyncio.create_task(work)
    _tasks.add(task)
    task.add_done_callback(_tasks.discard)
    return task
