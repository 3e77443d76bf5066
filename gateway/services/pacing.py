"""Long work on the event loop, in steps between which other requests get their turns."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

_STRETCH_SECONDS = 0.002
_REST_SECONDS = 0.001  # a mere turn would let another request take only one of its many steps

T = TypeVar("T")


async def paced(items: Iterable[T]) -> AsyncIterator[T]:
    """Give the items, and rest whenever making and using them has taken a stretch."""
    since = time.perf_counter()
    for item in items:
        yield item
        if time.perf_counter() - since > _STRETCH_SECONDS:
            await asyncio.sleep(_REST_SECONDS)
            since = time.perf_counter()
