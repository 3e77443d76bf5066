"""Dropping raw readings and rejections past the retention, unless they are evidence."""

from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import QUARTER
from gateway.metering.store import evidence_periods, packing

_SITES_PER_STEP = 1000
_REJECTIONS_PER_STEP = 2000
_RECEIVED_LATE = "interval '1 day'"  # a site that was cut off sends its readings afterwards
_HOUR_IS_EVIDENCE = evidence_periods.overlaps("t.site_id", "t.hour", "t.hour + interval '1 hour'")


async def oldest_hour(conn: Connection) -> datetime | None:
    """Return the oldest packed hour that has not been kept as evidence."""
    hour: datetime | None = await conn.fetchval(
        "SELECT min(hour) FROM packed_readings WHERE NOT kept"
    )
    return hour


async def expire_some(conn: Connection, hour: datetime) -> None:
    """Drop some sites' readings of an hour, or keep them for ever if they are evidence."""
    await packing.exclude_late_writers(conn)
    await conn.execute(
        f"""
        WITH judged AS (
            SELECT site_id, {_HOUR_IS_EVIDENCE} AS is_evidence
            FROM packed_readings t WHERE hour = $1 AND NOT kept LIMIT $2
        ), marked AS (
            UPDATE packed_readings SET kept = true
            WHERE hour = $1 AND site_id = ANY(ARRAY(SELECT site_id FROM judged WHERE is_evidence))
        )
        DELETE FROM packed_readings
        WHERE hour = $1 AND site_id = ANY(ARRAY(SELECT site_id FROM judged WHERE NOT is_evidence))
        """,
        *(hour, _SITES_PER_STEP),
    )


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
    """Drop some old rejections that are no evidence, and say whether there may be more.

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


async def for_backup(
    conn: Connection, table: str, columns: str, raw_from: datetime | None
) -> tuple[str, list[datetime]] | None:
    """Return the query and arguments that back up a table `t`, if it holds readings.

    With `raw_from`, older readings are left out unless they are evidence.
    """
    if table not in ("readings", "late_readings", "packed_readings"):
        return None
    # A database is backed up as it is, before any migration.
    if table == "readings" and await conn.fetchval("SELECT to_regclass('fresh_readings')"):
        table = "fresh_readings"
    query = f"SELECT {columns} FROM {table} t"
    if raw_from is None:
        return query, []
    if table == "packed_readings":
        query += f" WHERE hour + interval '1 hour' > $1 OR {_HOUR_IS_EVIDENCE}"
    else:
        query += f"""
            WHERE ts >= $1 UNION ALL
            SELECT DISTINCT {columns} FROM {evidence_periods.OF_SITES} e JOIN {table} t
                ON t.site_id = e.site_id AND ts >= since AND ts < until AND ts < $1
        """
    return query, [raw_from]
