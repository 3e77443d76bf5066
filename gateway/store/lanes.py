"""Who gets a connection, so that orders never wait for one and no party can take them all."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager
from contextvars import ContextVar
from weakref import WeakValueDictionary

import asyncpg

from gateway.store.database import Connection, Lock, Pool, first_failure, patience_seconds

_POOL_WAIT_SECONDS = 30
_PARTY_CONNECTIONS = 4

# Whom the running request works for. A worker's jobs have nobody, and no share.
party: ContextVar[str | None] = ContextVar("party", default=None)


class Lanes:
    """`urgent` is kept for orders, and for the brief questions that come before them."""

    def __init__(self, common: Pool, urgent: Pool) -> None:
        self.common = common
        self._urgent = urgent
        self._queues: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    @asynccontextmanager
    async def connection(self, *locks: Lock, urgent: bool = False) -> AsyncIterator[Connection]:
        """Of the writers that want the same locks, all but one wait here and hold no connection."""
        async with (
            self._turn(locks, 1, patience_seconds(*locks)),
            self._turn(None if urgent else party.get(), _PARTY_CONNECTIONS, patience_seconds()),
            (self._urgent if urgent else self.common).acquire(timeout=_POOL_WAIT_SECONDS) as conn,
        ):
            try:
                yield conn
            except asyncpg.InterfaceError as error:
                raise first_failure(error) from None

    def terminate(self) -> None:
        self.common.terminate()
        self._urgent.terminate()

    @asynccontextmanager
    async def _turn(self, key: Hashable, at_once: int, most_seconds: int) -> AsyncIterator[None]:
        if not key:
            yield
            return
        queue = self._queues.setdefault(key, asyncio.Semaphore(at_once))
        async with asyncio.timeout(most_seconds):
            await queue.acquire()
        try:
            yield
        finally:
            queue.release()
