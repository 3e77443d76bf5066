"""Which raw readings outlive the retention, and which a backup holds."""

from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.metering.store import evidence_periods, packing

_SITES_PER_STEP = 1000
_HOUR_IS_EVIDENCE = evidence_periods.overlaps("t.site_id", "t.hour", "t.hour + interval '1 hour'")


async def oldest_hour(conn: Connection) -> datetime | None:
    """Of the packed hours that have not been kept as evidence."""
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


async def for_backup(
    conn: Connection, table: str, columns: str, raw_from: datetime | None
) -> tuple[str, list[datetime]] | None:
    """The query and arguments for the `columns` of a table `t`, if it holds readings.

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
