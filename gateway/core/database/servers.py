"""Finding the primary among the servers that a database URL lists.

asyncpg tries them in turn under one time limit, so a machine that is off, and refuses nothing,
would hide every server after it. Here each has a limit of its own, and only a head start.
"""

import asyncio
import os
from typing import Any
from urllib.parse import urlsplit

import asyncpg

from gateway.core.database import url as database_url
from gateway.core.database.watchdog import FAILURES, WatchedConnection
from gateway.core.errors import cause_of
from gateway.core.messages import Message

_HEAD_START_SECONDS = 0.5


class Servers:
    def __init__(self, url: str) -> None:
        database_url.require_safe(url, os.environ)
        self._urls = _each_server(url)  # the last known primary comes first

    async def connect(self, *_dsn: Any, **options: Any) -> WatchedConnection:
        """What a pool calls in place of `asyncpg.connect`."""
        if len(self._urls) == 1:
            return await _connect(self._urls[0], options)
        options["target_session_attrs"] = "read-write"
        tries = {
            url: asyncio.create_task(_connect(url, options, place * _HEAD_START_SECONDS))
            for place, url in enumerate(self._urls)
        }
        primary = None
        try:
            primary = await _first_to_connect(tries)
        finally:
            for attempt in tries.values():
                _call_off(attempt, keeping=primary)
        self._urls.sort(key=lambda url: url != primary.url)
        return primary


def hosts_of(url: str) -> str:
    """Fit to show, once `Servers` has taken the URL."""
    return urlsplit(url).netloc.rpartition("@")[2]


def _each_server(url: str) -> list[str]:
    netloc = urlsplit(url).netloc
    login, at, hosts = netloc.rpartition("@")
    return [url.replace(netloc, login + at + host, 1) for host in dict.fromkeys(hosts.split(","))]


async def _connect(url: str, options: dict[str, Any], wait_seconds: float = 0) -> WatchedConnection:
    await asyncio.sleep(wait_seconds)
    conn = await asyncpg.connect(url, **options)
    assert isinstance(conn, WatchedConnection)
    conn.url = url
    return conn


async def _first_to_connect(tries: dict[str, asyncio.Task[WatchedConnection]]) -> WatchedConnection:
    waiting = set(tries.values())
    while waiting:
        ended, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
        for attempt in ended:
            if not isinstance(attempt.exception(), FAILURES):
                return attempt.result()
    reasons = (_reason(url, attempt.exception()) for url, attempt in tries.items())
    raise ConnectionError(Message("core.no_primary", reasons=reasons))


def _call_off(attempt: asyncio.Task[WatchedConnection], keeping: WatchedConnection | None) -> None:
    def hang_up(_: object) -> None:
        if not (attempt.cancelled() or attempt.exception() or attempt.result() is keeping):
            attempt.result().terminate()

    attempt.cancel()
    attempt.add_done_callback(hang_up)


def _reason(url: str, error: BaseException | None) -> Message:
    is_standby = isinstance(error, asyncpg.TargetServerAttributeNotMatched)
    why = Message("core.standby") if is_standby else cause_of(error)
    return Message("core.of_server", server=hosts_of(url), why=why)
