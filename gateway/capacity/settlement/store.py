"""The periods that have awards, and the units that a close found available enough."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def awarded_spans(conn: Connection, provider: str | None) -> list[Period]:
    """Return the spans in which some award, or some award of this provider's, is in force."""
    found = await conn.fetch(
        """
        SELECT DISTINCT greatest(valid_from, a.start), least(valid_to, a."end")
        FROM unit_versions, jsonb_to_recordset(awards) AS a (start timestamptz, "end" timestamptz)
        WHERE $1::text IS NULL OR provider = $1
        """,
        provider,
    )
    return [Period(start, end) for start, end in found if start < end]


async def cleared_units(conn: Connection, up_to: datetime, registry_revision: int) -> set[str]:
    """Return the units that were found available enough, unless the registry has changed since."""
    found = await conn.fetchval(
        "SELECT units FROM cleared_units WHERE up_to = $1 AND registry_revision = $2",
        *(up_to, registry_revision),
    )
    return set(found or ())


async def put_cleared_units(
    conn: Connection, up_to: datetime, registry_revision: int, units: Sequence[str]
) -> None:
    await conn.execute(
        "INSERT INTO cleared_units VALUES ($1, $2, $3)"
        " ON CONFLICT (up_to) DO UPDATE SET registry_revision = $2, units = $3",
        *(up_to, registry_revision, units),
    )
