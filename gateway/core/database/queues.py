"""Queues within this process: for everyone, or for one party's requests."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from contextvars import ContextVar
from weakref import WeakValueDictionary

# Whom the running request works for. A worker's jobs have nobody, and no share.
party: ContextVar[str | None] = ContextVar("party", default=None)

_queues: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()


def party_slot(
    resource: Hashable, at_once: int, most_seconds: int | None = None
) -> AbstractAsyncContextManager[None]:
    """Wait behind this party's other requests. Do so before queueing for what others need too."""
    name = party.get()
    return queue_slot((name, resource), at_once, most_seconds) if name else nullcontext()


@asynccontextmanager
async def queue_slot(key: Hashable, at_once: int, most_seconds: int | None) -> AsyncIterator[None]:
    """Hold one of the `at_once` slots of the queue `key`, after waiting up to `most_seconds`."""
    queue = _queues.setdefault(key, asyncio.Semaphore(at_once))
    async with asyncio.timeout(most_seconds):
        await queue.acquire()
    try:
        yield
    finally:
        queue.release()
