"""The counts behind the metrics. Each reads only work in hand, never history."""

from datetime import datetime, timedelta

from gateway.core.database.connections import Connection, Row
from gateway.core.periods import QUARTER


async def totals(conn: Connection, now: datetime, verdict_grace: timedelta) -> Row:
    row = await conn.fetchrow(
        """
        SELECT (SELECT count(*) FROM orders WHERE end_at > $1 AND sent_at IS NULL) AS unsent,
               (SELECT count(DISTINCT order_id) FROM verdicts_due WHERE not_before <= $1) AS due,
               (SELECT count(DISTINCT order_id) FROM verdicts_due d WHERE not_before <= $2
                AND NOT EXISTS (SELECT FROM verifications WHERE order_id = d.order_id)) AS overdue,
               (SELECT count(*) FROM dirty_quarters WHERE start_at <= $3) AS backlog,
               pg_database_size(current_database()) AS size_bytes
        """,
        *(now, now - verdict_grace, now - QUARTER),
    )
    assert row is not None
    return dict(row)


async def active_alarms(conn: Connection) -> dict[str, int]:
    found = await conn.fetch(
        "SELECT kind, count(*) FROM alarms WHERE cleared_at IS NULL GROUP BY kind"
    )
    return {row["kind"]: row["count"] for row in found}
