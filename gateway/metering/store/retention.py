"""How far the retention has come, and dropping old rejections."""

from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import QUARTER
from gateway.metering.store import evidence_periods

_REJECTIONS_PER_STEP = 2000
_RECEIVED_LATE = "interval '1 day'"  # a site that was cut off sends its readings afterwards


async def never_wait_long(conn: Connection) -> None:
    """Ingest may queue behind a lock that this transaction waits for."""
    await conn.execute("SET LOCAL lock_timeout = '250ms'")


async def note_idle(conn: Connection, cutoff: datetime) -> None:
    await conn.execute(
        "UPDATE retention SET idle_at = $1 WHERE idle_at IS DISTINCT FROM $1", cutoff
    )


async def is_closed(conn: Connection, until: datetime) -> bool:
    return bool(await conn.fetchval("SELECT whole_from >= $1 FROM retention", until))


async def close_to_roll_up(conn: Connection, until: datetime) -> bool:
    """Let the readings before a time go, unless the roll-up still needs them. Commit soon after."""
    needed = "SELECT EXISTS (SELECT FROM dirty_quarters WHERE start_at < $1)"
    if await conn.fetchval(needed, until + QUARTER):
        return False
    await conn.execute("LOCK dirty_quarters IN SHARE MODE")  # waits for marks not yet committed
    if await conn.fetchval(needed, until + QUARTER):
        return False
    await conn.execute("UPDATE retention SET whole_from = $1", until)
    return True


async def prune_rejections(conn: Connection, before: datetime) -> bool:
    """Drop some that are no evidence, and say whether there may be more.

    One that names no site may have been about any of its provider's.
    """
    since = f"r.received_at - {_RECEIVED_LATE}"
    judged: int = await conn.fetchval(
        f"""
        WITH judged AS (
            SELECT r.id, CASE WHEN r.site IS NULL THEN EXISTS (
                    SELECT FROM {evidence_periods.OF_PROVIDERS} e
                    WHERE e.provider = r.provider AND r.received_at BETWEEN since AND until)
                ELSE {evidence_periods.overlaps("s.id", since, "r.received_at")} END AS is_evidence
            FROM (SELECT * FROM rejections WHERE received_at < $1 AND NOT kept
                  ORDER BY received_at LIMIT $2) r
            LEFT JOIN sites s ON s.code = r.site
        ), marked AS (
            UPDATE rejections SET kept = true
            WHERE id = ANY(ARRAY(SELECT id FROM judged WHERE is_evidence))
        ), dropped AS (
            DELETE FROM rejections
            WHERE id = ANY(ARRAY(SELECT id FROM judged WHERE NOT is_evidence))
        )
        SELECT count(*) FROM judged
        """,
        *(before, _REJECTIONS_PER_STEP),
    )
    return judged == _REJECTIONS_PER_STEP
