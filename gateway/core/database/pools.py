"""Who gets a connection, so that orders never wait for one and no party can take them all."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext

import asyncpg

from gateway.core.database.connections import (
    Connection,
    Lock,
    Pool,
    first_failure,
    patience_seconds,
)
from gateway.core.database.queues import own_turn, party, turn

_POOL_WAIT_SECONDS = 30
_PARTY_CONNECTIONS = 4


@asynccontextmanager
async def own_share() -> AsyncIterator[None]:
    """Hold one place of this party's connections, for whatever is done meanwhile."""
    async with own_turn("connections", _PARTY_CONNECTIONS, patience_seconds()):
        name = party.get()
        party.set(None)
        try:
            yield
        finally:
            party.set(name)


class Lanes:
    """`urgent` is kept for orders, and for the brief questions that come before them."""

    def __init__(self, common: Pool, urgent: Pool) -> None:
        self.common = common
        self._urgent = urgent

    @asynccontextmanager
    async def connection(self, *locks: Lock, urgent: bool = False) -> AsyncIterator[Connection]:
        """Of the writers that want the same locks, all but one wait here and hold no connection."""
        seconds = patience_seconds(*locks)
        async with (
            own_turn(locks, 1, seconds) if locks else nullcontext(),
            nullcontext() if urgent else own_share(),
            turn((self, locks), 1, seconds) if locks else nullcontext(),
            (self._urgent if urgent else self.common).acquire(timeout=_POOL_WAIT_SECONDS) as conn,
        ):
            try:
                yield conn
            except asyncpg.InterfaceError as error:
                raise first_failure(error) from None

    def terminate(self) -> None:
        self.common.terminate()
        self._urgent.terminate()
