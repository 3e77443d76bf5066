"""Periodic work that one process at a time does, whichever finds it due."""

from datetime import datetime, timedelta
from enum import StrEnum

from gateway.core.database.connections import Connection

# One that is due far ahead was put off before the machine's clock was set back.
_IS_DUE = "due_at NOT BETWEEN now() AND now() + interval '2 min'"


class Chore(StrEnum):
    SURVEY = "survey"
    ALARMS = "alarms"
    LIVE = "live"
    PROGRAMMES = "programmes"
    RESEND = "resend"
    RETENTION = "retention"
    PACKING = "packing"
    DISK = "disk"
    OFFENCES = "offences"
    TALLIES = "tallies"
    TOTALS = "totals"
    SETTLEMENTS = "settlements"


async def due(conn: Connection) -> set[str]:
    return {row["name"] for row in await conn.fetch(f"SELECT name FROM chores WHERE {_IS_DUE}")}


async def claim(conn: Connection, chore: Chore) -> bool:
    """Hold a chore until the commit, if it is due and free."""
    return bool(
        await conn.fetchval(
            f"SELECT true FROM chores WHERE name = $1 AND {_IS_DUE} FOR UPDATE SKIP LOCKED", chore
        )
    )


async def finish(
    conn: Connection, chore: Chore, done_to: datetime, rest: timedelta, rest_ratio: int = 0
) -> None:
    """Put a chore off for `rest`, or for `rest_ratio` times as long as it took, up to a minute."""
    await conn.execute(
        """
        UPDATE chores SET done_to = $2, due_at = clock_timestamp()
            + least(greatest($3, (clock_timestamp() - now()) * $4), interval '1 min')
        WHERE name = $1
        """,
        *(chore, done_to, rest, rest_ratio),
    )


async def seen(conn: Connection, chore: Chore) -> str | None:
    """Return the mark of what a chore last worked on."""
    mark: str | None = await conn.fetchval("SELECT seen FROM chores WHERE name = $1", chore)
    return mark


async def note_seen(conn: Connection, chore: Chore, mark: str) -> None:
    await conn.execute("UPDATE chores SET seen = $2 WHERE name = $1", chore, mark)
