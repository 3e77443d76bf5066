"""K, as it was given by hand or by REE's files, and which of it is in force."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import QUARTER, Period, merge
from gateway.metering.store import metering_changes
from gateway.registry.rules.tariffs import KFactors

# Real K before estimated, and then the latest, unless a later issue of its kind came before it.
# The same issue sent again says nothing new, so it does not undo a correction made by hand.
_IN_FORCE = """
    SELECT DISTINCT ON (start_at) * FROM (
        SELECT *, max(issued_at) OVER (PARTITION BY start_at, estimated ORDER BY id) AS last_issue,
               min(id) OVER (PARTITION BY start_at, estimated, issued_at, k) AS first_id
        FROM k_factors WHERE start_at >= $1 AND start_at < $2
          AND (upload_id IS NULL OR upload_id NOT IN (SELECT upload_id FROM annulments))) given
    WHERE issued_at IS NULL OR (issued_at = last_issue AND id = first_id)
    ORDER BY start_at, estimated, id DESC
"""


async def add(
    conn: Connection,
    k: Mapping[datetime, Decimal],
    now: datetime,
    *,
    estimated: bool,
    issued_at: datetime | None = None,
    upload_id: int | None = None,
) -> None:
    """Store K, even if it is outranked: it serves if what outranks it is annulled."""
    await conn.execute(
        """
        INSERT INTO k_factors (start_at, k, estimated, received_at, issued_at, upload_id)
        SELECT *, $3, $4, $5, $6 FROM unnest($1::timestamptz[], $2::numeric[])
        """,
        *(list(k), list(k.values()), estimated, now, issued_at, upload_id),
    )
    spans = merge(Period(start, start + QUARTER) for start in k)
    await metering_changes.note(conn, dict.fromkeys(spans))


async def span_of(conn: Connection, upload_id: int) -> Period | None:
    ((first, last),) = await conn.fetch(
        "SELECT min(start_at), max(start_at) FROM k_factors WHERE upload_id = $1", upload_id
    )
    return Period(first, last + QUARTER) if first else None


async def in_force(conn: Connection, *windows: Period) -> KFactors:
    found = [row for w in merge(windows) for row in await conn.fetch(_IN_FORCE, w.start, w.end)]
    return KFactors(
        {row["start_at"]: row["k"] for row in found},
        {row["start_at"] for row in found if not row["estimated"]},
    )


async def search(conn: Connection, window: Period, page: Page | None = None) -> list[Row]:
    """Return the K in force in each quarter-hour that has one."""
    found = await conn.fetch(
        f"""
        SELECT start_at AS start, start_at + interval '15 min' AS end, k, estimated,
               received_at, upload_id
        FROM ({_IN_FORCE}) k WHERE $3::timestamptz IS NULL OR start_at > $3
        ORDER BY start_at LIMIT $4
        """,
        *(window.start, window.end),
        *((page.after, page.fetch) if page else (None, None)),
    )
    return rows(found)
