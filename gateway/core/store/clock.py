"""The gateway's time, which a sandbox can set."""

from datetime import datetime

from gateway.core.database.connections import Connection, Row


async def now(conn: Connection) -> datetime:
    instant: datetime = await conn.fetchval("SELECT relevo_now()")
    return instant


async def state(conn: Connection) -> Row:
    (found,) = await conn.fetch(
        """
        SELECT relevo_now() AS now, sandbox, coalesce(clock_speed, 1) AS speed,
               clock_set_to IS NOT NULL AS was_set
        FROM installation
        """
    )
    return dict(found)


async def set_to(conn: Connection, instant: datetime, speed: float) -> None:
    await conn.execute(
        "UPDATE installation"
        " SET clock_set_to = $1, clock_set_at = clock_timestamp(), clock_speed = $2",
        instant,
        speed,
    )


async def real_time(conn: Connection) -> datetime:
    instant: datetime = await conn.fetchval("SELECT clock_timestamp()")
    return instant
