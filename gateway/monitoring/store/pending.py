"""The work in hand: how much there is, and whether a worker has any.

An idle worker asks many times a second, so each `for_` answer is one statement with no parameters,
which the server plans only once. A yes may prove to be nothing.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.core.database.connections import Connection, Row
from gateway.core.periods import QUARTER
from gateway.metering.store.metering_changes import Consumer, waiting


class Dispatching(NamedTuple):
    changes: bool  # an acknowledgement waits, or a book holds an order that has ended
    books: bool


async def for_dispatch(conn: Connection) -> Dispatching:
    (row,) = await conn.fetch(
        """
        SELECT EXISTS (SELECT FROM acks) OR (
                   SELECT min(expires_at) FROM deliveries  -- the condition is its index's
                   WHERE last_revision IS NULL AND expires_at < 'infinity') <= relevo_now(),
               (SELECT min(send_at) FROM books) <= now()
        """
    )
    return Dispatching(*map(bool, row))


async def for_resend(conn: Connection) -> bool:
    return bool(
        await conn.fetchval(
            "SELECT least(min(ask_at), (SELECT min(ask_at) FROM recalls)) <= now() FROM gaps"
        )
    )


async def for_verify(conn: Connection) -> bool:
    """Say whether a verdict may be due, or an ended quarter-hour is marked, batched or held."""
    return bool(
        await conn.fetchval(
            f"""
            SELECT least(
                (SELECT min(not_before) FROM verdicts_due),
                (SELECT min(start_at) + interval '15 min' FROM dirty_quarters WHERE ordered IS NULL)
            ) <= relevo_now() OR EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NOT NULL)
              OR EXISTS ({waiting(Consumer.VERDICTS, Consumer.RAW_VERDICTS, Consumer.RECORDS)})
            """
        )
    )


async def totals(conn: Connection, now: datetime, verdict_grace: timedelta) -> Row:
    """Count the work in hand, for the gauges. It never reads history."""
    (row,) = await conn.fetch(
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
    return dict(row)
