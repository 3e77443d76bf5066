"""Sessions that work behind a pooler such as PgBouncer, if that gives each client its own."""

import asyncio
import secrets
from collections.abc import Mapping

import asyncpg

from gateway.core.database.watchdog import Plain, WatchedConnection
from gateway.core.errors import UnavailableError
from gateway.core.messages import Message

_SESSION_SECONDS = 4
# Which of two connections asks. No fixed rotation of shared sessions keeps in step with it.
_ASKING_ORDER = (0, 0, 1, 0, 1, 1) * 2


class Sessions:
    """Sets up the connections of one pool."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings
        self._is_checked = False

    async def set_up(self, conn: WatchedConnection) -> None:
        """Apply the settings by statement: a pooler refuses or drops those sent with the login."""
        settings = dict(self._settings)
        if await _backend_pid(conn) != conn.get_server_pid():  # a pooler makes that up
            if not self._is_checked:
                await _require_own_session(conn)
                self._is_checked = True
            # The backend outlives this client, and only the name tells it from the next.
            settings["application_name"] += f" {secrets.token_hex(4)}"
        await conn.execute(
            "SELECT set_config(name, value, false)"
            " FROM unnest($1::text[], $2::text[]) AS given (name, value)",
            *(list(settings), list(settings.values())),
        )


async def _require_own_session(conn: WatchedConnection) -> None:
    other = await asyncpg.connect(conn.url)
    try:
        seen = {(asker, await _backend_pid((conn, other)[asker])) for asker in _ASKING_ORDER}
    finally:
        other.terminate()
    if not len(seen) == len({pid for _, pid in seen}) == 2:
        raise UnavailableError("transaction_pooling")


async def _backend_pid(conn: Plain) -> int:
    """Ask by COPY, since a shared session would lose a prepared statement or keep it for others."""
    text = bytearray()

    async def take(data: bytes) -> None:
        text.extend(data)

    try:
        async with asyncio.timeout(_SESSION_SECONDS):
            await conn.copy_from_query("SELECT pg_backend_pid()", output=take)
    except TimeoutError:
        conn.terminate()
        raise ConnectionError(Message("core.no_session")) from None
    return int(text)
