"""When providers hold contracts, and which opted out of a guarantee for the period before."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def add_opt_out(conn: Connection, code: str, now: datetime, by: str) -> None:
    await conn.execute("INSERT INTO guarantee_opt_outs VALUES ($1, $2, $3)", code, now, by)


async def opt_outs(conn: Connection, codes: Sequence[str]) -> dict[str, datetime]:
    """Return when each of these contracts opted out, if it did."""
    found = await conn.fetch(
        "SELECT contract, recorded_at FROM guarantee_opt_outs WHERE contract = ANY($1)", codes
    )
    return {row[0]: row[1] for row in found}


async def contracted_spans(conn: Connection, provider: str | None) -> list[Period]:
    """Return the spans in which some contract, or some contract of this provider's, runs."""
    found = await conn.fetch(
        """
        SELECT DISTINCT greatest(start_at, valid_from), least(end_at, valid_to)
        FROM contracts c JOIN unit_versions u ON u.code = c.unit AND provider = $1
        UNION SELECT start_at, end_at FROM contracts WHERE $1::text IS NULL
        """,
        provider,
    )
    return [Period(start, end) for start, end in found if start < end]
