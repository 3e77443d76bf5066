"""A worker among the others of its role: its heartbeat, and the locks on its share of the work."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NoReturn
from uuid import uuid4

import asyncpg

from gateway.core.database import connections
from gateway.core.database.connections import OUTAGES, Connection
from gateway.core.errors import UnavailableError, cause_of
from gateway.core.retries import keep_running
from gateway.core.store import members
from gateway.core.store.members import Heartbeat
from gateway.runtime.workers.health import Health

_BEAT_SECONDS = 0.5
# Less than the lapse, so that a worker which is cut off knows before another takes its locks.
_ANSWER_SECONDS = members.LAPSE_SECONDS - 2
_FAILURES = (*OUTAGES, asyncpg.PostgresError, UnavailableError)


class Member:
    """A worker among its peers. Its locks last as long as its own database session."""

    def __init__(self, role: str, health: Health) -> None:
        self.is_connected = False
        self.peers: list[Heartbeat] = []  # that accept work, itself included, as last seen
        self._id = uuid4()
        self._role = role
        self._health = health
        self._is_accepting_work = False
        self._wanted: set[int] = set()
        self._locked: set[int] = set()
        self._wake = asyncio.Event()
        self._beaten = asyncio.Event()

    @property
    def held(self) -> set[int]:
        return self._locked & self._wanted

    def share_of(self, count: int) -> set[int]:
        """Return its share of the numbers below `count`. Peers in touch never overlap."""
        ids = [peer.id for peer in self.peers]
        return set(range(ids.index(self._id), count, len(ids))) if self._id in ids else set()

    def want(self, keys: Iterable[int]) -> None:
        """Take these locks as they fall free, and release all others."""
        if (wanted := set(keys)) != self._wanted:
            self._wanted = wanted
            self._wake.set()

    @contextmanager
    def accepting_work(self) -> Iterator[None]:
        """Offer to take a share of the work. A job that fails leaves its share to the others."""
        self._is_accepting_work = True
        self._wake.set()
        try:
            yield
        finally:
            self._is_accepting_work = False
            self.want(())

    async def next_beat(self) -> None:
        """Wait until `held` and `peers` are renewed, or the session is found to be lost."""
        await self._beaten.wait()

    async def run(self, database_url: str) -> NoReturn:
        def report(error: Exception) -> None:
            health.failing(f"database: {cause_of(error)}")
            self.is_connected, self._locked = False, set()
            self._announce()

        with self._health.part() as health:
            session = partial(self._keep_session, database_url, health)
            await keep_running(session, _BEAT_SECONDS, _FAILURES, report)

    async def _keep_session(self, database_url: str, health: Health) -> NoReturn:
        pool = await connections.connect(database_url, f"{self._role} heartbeat", 1)
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                conn = await pool.acquire()
                await members.open_session(conn)
            while True:
                self._wake.clear()
                async with asyncio.timeout(_ANSWER_SECONDS):
                    await self._beat(conn)
                health.ok()
                self._announce()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_BEAT_SECONDS):
                        await self._wake.wait()
        finally:
            pool.terminate()

    async def _beat(self, conn: Connection) -> None:
        if spare := self._locked - self._wanted:
            self._locked -= spare
            await members.release(conn, self._role, spare)
        if missing := self._wanted - self._locked:
            self._locked |= await members.take(conn, self._role, missing)
        state = self._health.fault, self._is_accepting_work, list(self._locked)
        await members.beat(conn, Heartbeat(self._id, self._role, *state))
        live = await members.live(conn)
        self.peers = [peer for peer in live if peer.role == self._role and peer.accepting_work]
        self.is_connected = True

    def _announce(self) -> None:
        self._beaten.set()
        self._beaten = asyncio.Event()
