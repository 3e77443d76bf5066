"""Long work on the event loop, in steps between which other requests get their turns."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import TypeVar

from gateway.core.database.pools import party_connection_slot
from gateway.core.database.queues import party_slot, queue_slot

_STRETCH_SECONDS = 0.002
_REST_SECONDS = 0.001  # a mere turn would let another request take only one of its many steps

T = TypeVar("T")


class FairQueue:
    """A queue for work that cannot be cut into steps: one at a time, and each party in turn.

    After each, the loop is left to others for half as long as it has computed.
    """

    def __init__(self) -> None:
        self._rested_at = 0.0

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        async with party_slot(self, 1), party_connection_slot(), queue_slot(self, 1, None):
            await asyncio.sleep(max(0, self._rested_at - time.monotonic()))
            since = time.process_time()
            try:
                yield
            finally:
                self._rested_at = time.monotonic() + (time.process_time() - since) / 2


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Yield the items, and rest whenever making and using them has taken a stretch."""
    since = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - since > _STRETCH_SECONDS:
            await asyncio.sleep(_REST_SECONDS)
            since = time.perf_counter()
