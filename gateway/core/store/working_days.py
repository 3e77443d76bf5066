"""The days off that the operator has given."""

from collections.abc import Sequence
from datetime import date

from gateway.core.database.connections import Connection
from gateway.core.working_days import WorkingDays


async def load(conn: Connection) -> WorkingDays:
    years = await conn.fetch("SELECT * FROM calendar_years")
    return WorkingDays(
        frozenset(day for row in years for day in row["added"]),
        {row["year"]: frozenset(row["holidays"]) for row in years if row["holidays"] is not None},
    )


async def put(
    conn: Connection, year: int, added: Sequence[date], holidays: Sequence[date] | None
) -> None:
    await conn.execute(
        "INSERT INTO calendar_years VALUES ($1, $2, $3)"
        " ON CONFLICT (year) DO UPDATE SET added = $2, holidays = $3",
        *(year, added, holidays),
    )
