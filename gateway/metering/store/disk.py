"""The database's size over the last day."""

from datetime import timedelta

from gateway.core.database.connections import Connection
from gateway.metering.rules import disk as rules


async def database_bytes(conn: Connection) -> int:
    return int(await conn.fetchval("SELECT pg_database_size(current_database())"))


async def add_sample(conn: Connection, size_bytes: int, free_bytes: int | None) -> None:
    await conn.execute(
        "DELETE FROM disk_samples WHERE at NOT BETWEEN now() - $1::interval AND now()",
        rules.GROWTH_OVER,
    )
    await conn.execute("INSERT INTO disk_samples VALUES (now(), $1, $2)", size_bytes, free_bytes)


async def growth_per_day(conn: Connection, size_bytes: int) -> float | None:
    first = await conn.fetchrow(
        "SELECT database_bytes, now() - at FROM disk_samples ORDER BY at LIMIT 1"
    )
    return rules.growth_per_day(size_bytes - first[0], first[1]) if first else None


async def free_bytes(conn: Connection, within: timedelta) -> int | None:
    free: int | None = await conn.fetchval(
        "SELECT free_bytes FROM disk_samples WHERE at > now() - $1::interval"
        " ORDER BY at DESC LIMIT 1",
        within,
    )
    return free
