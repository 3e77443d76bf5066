"""A database session for looking behind the interface. It is kept, since tests poll with it."""

import asyncio
import threading
from functools import cache

import asyncpg


@cache
def _loop():
    """On a thread of its own: a test, or a browser's driver, may hold the main one's."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def _call(coroutine):
    return asyncio.run_coroutine_threadsafe(coroutine, _loop()).result()


class Session:
    """It connects when first asked, and again after the database has died."""

    def __init__(self, url):
        self.url = url
        self._conn = None
        self._turn = asyncio.Lock()

    def fetch(self, query, *args):
        return _call(self._fetch(query, *args))

    def close(self):
        if self._conn:
            _loop().call_soon_threadsafe(self._conn.terminate)

    async def _fetch(self, query, *args):
        async with self._turn:
            if self._conn is None or self._conn.is_closed():
                self._conn = await asyncpg.connect(self.url, statement_cache_size=0)
            return [tuple(row) for row in await self._conn.fetch(query, *args)]
