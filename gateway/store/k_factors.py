"""K from REE's files. The last row added is in force, so one that is outranked is never added."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

from gateway.store.database import Connection


async def add_issue(
    conn: Connection,
    k: Mapping[datetime, Decimal],
    issued_at: datetime,
    now: datetime,
    upload_id: int,
    *,
    estimated: bool,
) -> list[datetime]:
    """Give the quarter-hours added: those with no real K over an estimate, nor a later issue."""
    added = await conn.fetch(
        """
        INSERT INTO k_factors (start_at, k, estimated, issued_at, received_at, upload_id)
        SELECT start_at, k, $3, $4, $5, $6
        FROM unnest($1::timestamptz[], $2::numeric[]) given (start_at, k)
        WHERE NOT EXISTS (
            SELECT FROM k_factors held
            WHERE held.start_at = given.start_at AND CASE
                WHEN held.estimated <> $3 THEN $3
                ELSE held.issued_at > $4 OR (held.issued_at = $4 AND held.k = given.k)
            END
        )
        RETURNING start_at
        """,
        *(list(k), list(k.values()), estimated, issued_at, now, upload_id),
    )
    return [row["start_at"] for row in added]
