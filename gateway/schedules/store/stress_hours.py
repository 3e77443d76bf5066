"""The calendar of stress hours."""

from collections.abc import Sequence

from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def replace(conn: Connection, year: int, periods: Sequence[Period]) -> None:
    await conn.execute("DELETE FROM stress_hours WHERE year = $1", year)
    await conn.execute(
        "INSERT INTO stress_hours SELECT *, $3 FROM unnest($1::timestamptz[], $2::timestamptz[])",
        [period.start for period in periods],
        [period.end for period in periods],
        year,
    )


async def overlapping(conn: Connection, window: Period) -> list[Period]:
    found = await conn.fetch(
        "SELECT start_at, end_at FROM stress_hours WHERE start_at < $2 AND $1 < end_at ORDER BY 1",
        *(window.start, window.end),
    )
    return [Period(*row) for row in found]
