"""Long work on the event loop, in steps between which other requests get their turns."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import TypeVar

from gateway.core.database.pools import own_share
from gateway.core.database.queues import own_turn, turn

_STRETCH_SECONDS = 0.002
_REST_SECONDS = 0.001  # a mere turn would let another request take only one of its many steps

T = TypeVar("T")


class Turns:
    """Work that cannot be cut into steps goes one at a time, with each party in turn.

    After each, the loop is left to others for half as long as it has computed.
    """

    def __init__(self) -> None:
        self._rested_at = 0.0

    @asynccontextmanager
    async def take(self) -> AsyncIterator[None]:
        async with own_turn(self, 1), own_share(), turn(self, 1, None):
            await asyncio.sleep(max(0, self._rested_at - time.monotonic()))
            since = time.process_time()
            try:
                yield
            finally:
                self._rested_at = time.monotonic() + (time.process_time() - since) / 2


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Give the items, and rest whenever making and using them has taken a stretch."""
    since = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - since > _STRETCH_SECONDS:
            await asyncio.sleep(_REST_SECONDS)
            since = time.perf_counter()
