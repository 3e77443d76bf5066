"""The append-only log of who did what."""

from datetime import datetime

from gateway.core.access import Caller
from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import Period


async def record(
    conn: Connection, now: datetime, caller: Caller, action: str, subject: str, details: Row
) -> None:
    await conn.execute(
        """
        INSERT INTO audit_log (at, actor, role, token_id, action, subject, details)
        VALUES ($1, $2, $3, $4, $5, $6, $7)
        """,
        now,
        caller.name,
        caller.role,
        caller.token_id,
        action,
        subject,
        details,
    )


async def search(
    conn: Connection,
    page: Page,
    window: Period,
    actor: str | None,
    action: str | None,
    subject: str | None,
    *,
    brief: bool = False,
) -> list[Row]:
    """With `brief`, details that are too long to show are left out."""
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT id, at, recorded_at, actor, role, token_id, action, subject,
                   CASE WHEN NOT $8 OR pg_column_size(details) < 2000 THEN details END AS details
            FROM audit_log
            WHERE {after} AND at >= $3 AND at < $4
              AND ($5::text IS NULL OR actor = $5) AND ($6::text IS NULL OR action = $6)
              AND ($7::text IS NULL OR subject = $7)
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, window.start, window.end, actor, action, subject, brief),
        )
    )
