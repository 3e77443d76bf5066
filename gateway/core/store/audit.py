"""The append-only log of who did what."""

from datetime import datetime

from gateway.core.access import Caller
from gateway.core.database import queries
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.periods import Period

_SHOWN = "id, at, recorded_at, actor, role, token_id, action, subject"


async def record(
    conn: Connection, now: datetime, caller: Caller, action: str, subject: str, details: Row
) -> None:
    await conn.execute(
        """
        INSERT INTO audit_log (at, actor, role, token_id, action, subject, details)
        VALUES ($1, $2, $3, $4, $5, $6, $7)
        """,
        *(now, caller.name, caller.role, caller.token_id, action, subject, details),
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
    """Return a page of entries. With `brief`, details that are too long to show are left out."""
    details = "CASE WHEN pg_column_size(details) < 2000 THEN details END" if brief else "details"
    source = f"(SELECT {_SHOWN}, {details} AS details FROM audit_log) entries"
    where = {"actor = $": actor, "action = $": action, "subject = $": subject}
    during = {"at >= $": window.start, "at < $": window.end}
    return await queries.select(conn, source, {**during, **where}, page)
