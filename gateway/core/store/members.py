"""Workers' heartbeats, the advisory locks by which they share work, and ingest's slots."""

from collections.abc import Collection
from typing import NamedTuple
from uuid import UUID

from gateway.core.database.connections import Connection

LAPSE_SECONDS = 10

_LOCK_CLASSES = {"ingest": 0x52454D00, "dispatch": 0x52454D01, "poll": 0x52454D02}


class Heartbeat(NamedTuple):
    id: UUID
    role: str
    fault: str | None
    accepting_work: bool  # stored as `willing`
    held: list[int]


async def open_session(conn: Connection) -> None:
    """Have the server end this session if it falls silent, which frees a hung worker's locks.

    Behind a pooler, this backend may have been that of a member which has died.
    """
    await conn.execute(
        f"""
        SET idle_session_timeout = '{LAPSE_SECONDS}s';
        DELETE FROM members
        WHERE seen_at < now() - interval '1 hour' OR backend_pid = pg_backend_pid()
        """
    )


async def beat(conn: Connection, heartbeat: Heartbeat) -> None:
    await conn.execute(
        """
        INSERT INTO members VALUES ($1, $2, pg_backend_pid(), now(), $3, $4, $5)
        ON CONFLICT (id) DO UPDATE SET
            backend_pid = pg_backend_pid(), seen_at = now(), fault = $3, willing = $4, held = $5
        """,
        *heartbeat,
    )


async def live(conn: Connection) -> list[Heartbeat]:
    found = await conn.fetch(
        """
        SELECT id, role, fault, willing, held FROM members
        WHERE seen_at > now() - make_interval(secs => $1)
          AND EXISTS (SELECT FROM pg_stat_get_activity(backend_pid)
                      WHERE application_name LIKE 'relevo % heartbeat%')
        ORDER BY id
        """,
        LAPSE_SECONDS,
    )
    return [Heartbeat(*row) for row in found]


async def take(conn: Connection, role: str, keys: Collection[int]) -> set[int]:
    """Lock the keys that are free until they are released or the session ends, and return them."""
    found = await conn.fetch(
        "SELECT key FROM unnest($2::int[]) AS key WHERE pg_try_advisory_lock($1, key)",
        *(_LOCK_CLASSES[role], list(keys)),
    )
    return {row["key"] for row in found}


async def release(conn: Connection, role: str, keys: Collection[int]) -> None:
    await conn.execute(
        "SELECT pg_advisory_unlock($1, key) FROM unnest($2::int[]) AS key",
        *(_LOCK_CLASSES[role], list(keys)),
    )


async def ingest_group(conn: Connection, least_slots: int) -> tuple[str, int]:
    """Return the ingest group's name and its number of slots, which only grows."""
    await conn.execute("UPDATE ingest_group SET slots = $1 WHERE slots < $1", least_slots)
    (row,) = await conn.fetch("SELECT name, slots FROM ingest_group")
    return row["name"], row["slots"]


async def ingest_slots(conn: Connection) -> int:
    """Return the number of ingest slots: one, if the database is not set up yet."""
    if not await conn.fetchval("SELECT to_regclass('ingest_group') IS NOT NULL"):
        return 1
    slots: int = await conn.fetchval("SELECT slots FROM ingest_group")
    return slots
