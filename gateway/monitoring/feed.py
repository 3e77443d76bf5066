"""The event feed: as pages, and followed live."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES, Page, Row
from gateway.core.errors import InvalidError, UnauthenticatedError
from gateway.events.store import events
from gateway.events.store.events import EventFilter
from gateway.registry import scope

_POLL_SECONDS = 0.2
_KEEP_ALIVE_SECONDS = 10


async def search(gateway: Gateway, caller: Caller, page: Page, where: EventFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await events.search(conn, page, where)


class Feed:
    """Any number of followers share one poll, and borrow a connection only to fetch news.

    They all end once the task that made the feed is cancelled, so none holds up a shutdown.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._last_id = 0
        self._stale_at = 0.0
        self._polling = asyncio.Lock()
        self._owner = None
        with suppress(RuntimeError):  # an app made only for its OpenAPI document has no loop
            self._owner = asyncio.current_task()

    async def start(self, caller: Caller, after: int | None) -> int:
        """Return the id after which to follow: the one given, or the latest."""
        scope.require_reader(caller)
        async with self._gateway.connection() as conn:
            last_id = await events.last_id(conn)
        if after is not None and after > last_id:
            raise InvalidError("unknown_event", after=after, latest=last_id)
        return last_id if after is None else after

    async def follow(
        self, authenticate: Callable[[], Awaitable[Caller]], after: int, where: EventFilter
    ) -> AsyncIterator[list[Row]]:
        """Yield events while the caller may read them, with empty batches as keep-alives."""
        quiet_until = time.monotonic() + _KEEP_ALIVE_SECONDS
        with suppress(UnauthenticatedError, *OUTAGES):
            while not (self._owner and self._owner.cancelling()):
                last_id, is_quiet = await self._poll(), time.monotonic() >= quiet_until
                if last_id <= after and not is_quiet:
                    await asyncio.sleep(_POLL_SECONDS)
                    continue
                page = Page(after)
                found = await search(self._gateway, await authenticate(), page, where)
                if len(found) < page.fetch:
                    after = max(after, last_id)
                if found:
                    after = max(after, found[-1]["id"])
                if found or is_quiet:
                    yield found
                    quiet_until = time.monotonic() + _KEEP_ALIVE_SECONDS

    async def _poll(self) -> int:
        async with self._polling:
            if time.monotonic() >= self._stale_at:
                async with self._gateway.connection() as conn:
                    self._last_id = await events.last_id(conn)
                self._stale_at = time.monotonic() + _POLL_SECONDS
            return self._last_id
