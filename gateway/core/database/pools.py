"""Who gets a connection, so that orders never wait for one and no party can take them all."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

import asyncpg

from gateway.core.database.connections import (
    Connection,
    Lock,
    Pool,
    first_failure,
    lock_timeout_seconds,
)
from gateway.core.database.queues import party, party_slot, queue_slot

_POOL_WAIT_SECONDS = 30
_PARTY_CONNECTIONS = 4


@asynccontextmanager
async def party_connection_slot() -> AsyncIterator[None]:
    """Hold one slot of this party's connections, for whatever is done meanwhile."""
    async with party_slot("connections", _PARTY_CONNECTIONS, lock_timeout_seconds()):
        name = party.get()
        party.set(None)
        try:
            yield
        finally:
            party.set(name)


class Pools:
    """A process's two pools. `urgent` is kept for orders, and the brief queries before them."""

    def __init__(self, common: Pool, urgent: Pool) -> None:
        self.common = common
        self._urgent = urgent

    @asynccontextmanager
    async def connection(self, *locks: Lock, urgent: bool = False) -> AsyncIterator[Connection]:
        """Lend a connection. Of the writers that want the same locks, all but one wait first."""
        seconds = lock_timeout_seconds(*locks)
        async with (
            party_slot(locks, 1, seconds) if locks else nullcontext(),
            nullcontext() if urgent else party_connection_slot(),
            queue_slot((self, locks), 1, seconds) if locks else nullcontext(),
            (self._urgent if urgent else self.common).acquire(timeout=_POOL_WAIT_SECONDS) as conn,
        ):
            try:
                yield conn
            except asyncpg.InterfaceError as error:
                raise first_failure(error) from None

    def terminate(self) -> None:
        self.common.terminate()
        self._urgent.terminate()
