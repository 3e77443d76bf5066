"""Checking a database URL, and finding the primary among the servers that it lists.

asyncpg tries them in turn under one time limit, so a machine that is off, and refuses nothing,
would hide every server after it. Here each has a limit of its own, and only a head start.
"""

import asyncio
import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

import asyncpg

from gateway.core.database.watchdog import FAILURES, WatchedConnection
from gateway.core.errors import InvalidError, cause_of
from gateway.core.hosts import is_loopback
from gateway.core.messages import Message

_HEAD_START_SECONDS = 0.5
_SERVER = re.compile(r"(?:\[([^\]]+)\]|([^:@\[\]]*))(?::\d*)?")
_OPTION = re.compile(r"ssl\w+|host|port|user|dbname|database|target_session_attrs|application_name")


class Servers:
    def __init__(self, url: str) -> None:
        require_safe(url, os.environ)
        self._urls = _each_server(url)  # the last known primary comes first

    async def connect(self, *_dsn: Any, **options: Any) -> WatchedConnection:
        """Connect to the primary. A pool calls this in place of `asyncpg.connect`."""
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
    """Return a URL's hosts and ports, which are safe to show once `require_safe` has passed it."""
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


def require_safe(url: str, environment: Mapping[str, str]) -> None:
    """Refuse a URL whose password could show in an error, or could cross a network in clear.

    Call it before anything is sent, logged or shown.
    """
    parts, options = _parse(url)
    servers = parts.netloc.rpartition("@")[2] or options.get("host") or environment.get("PGHOST")
    hosts = [_host(server) for server in (servers or "").split(",")]
    remote: list[str | Message] = [h for h in hosts if h and h[0] != "/" and not is_loopback(h)]
    if "service" in options and not servers:
        remote = [Message("core.database_service", name=options["service"])]
    if remote and not (options.get("sslmode") or environment.get("PGSSLMODE")):
        raise InvalidError("invalid_setting.no_sslmode", host=remote[0])


def _parse(url: str) -> tuple[SplitResult, dict[str, str]]:
    """Split a URL. A password's bare / ? # @ or & would be read as a host, a port or an option."""
    try:
        parts = urlsplit(url)
        options = parse_qsl(parts.query, keep_blank_values=True, strict_parsing=True)
    except ValueError:
        raise InvalidError("invalid_setting.database_url") from None
    names = [name for name, _ in options]
    after_password = names[names.index("password") + 1 :] if "password" in names else []
    if (
        not url.startswith(("postgresql://", "postgres://"))
        or "#" in url
        or url.count("@") != min(1, parts.netloc.count("@"))
        or not all(map(_OPTION.fullmatch, after_password))
    ):
        raise InvalidError("invalid_setting.database_url")
    return parts, dict(options)


def _host(server: str) -> str:
    if server.startswith("/"):
        return server
    if not (match := _SERVER.fullmatch(server)):
        raise InvalidError("invalid_setting.database_url")
    return unquote(match[1] or match[2])
