"""What PostgreSQL says of itself."""

from datetime import datetime

from gateway.core.database.connections import Connection, Row, rows


async def facts(conn: Connection) -> Row:
    found = await conn.fetch(
        """
        SELECT current_setting('server_version_num')::int / 10000 AS major,
               current_setting('fsync')::boolean AS fsync,
               current_setting('transaction_read_only')::boolean AS read_only,
               (SELECT extversion FROM pg_extension WHERE extname = 'timescaledb') AS timescaledb,
               to_regclass('disk_samples') IS NOT NULL AS has_disk_samples
        """
    )
    return rows(found)[0]


async def real_time(conn: Connection) -> datetime:
    instant: datetime = await conn.fetchval("SELECT clock_timestamp()")
    return instant
