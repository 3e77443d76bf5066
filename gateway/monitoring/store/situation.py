"""What the Now page reads besides the board: alarms, and what waits for someone."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Row, rows
from gateway.monitoring.rules.problems import ActiveAlarm

_LATEST_VERDICT = """LATERAL (
    SELECT verdict, final, CASE WHEN NOT final THEN document -> 'waiting_for' END AS waiting_for
    FROM verifications WHERE order_id = o.id ORDER BY revision DESC LIMIT 1) v"""


async def changes_mark(conn: Connection) -> tuple[int, ...]:
    """Return figures that change with every event and every audited action.

    Audit entries may commit out of order, so the last few are added up.
    """
    (row,) = await conn.fetch(
        "SELECT (SELECT max(id) FROM events), sum(id)"
        " FROM (SELECT id FROM audit_log ORDER BY id DESC LIMIT 20) latest"
    )
    return tuple(row)


async def active_alarms(conn: Connection) -> list[ActiveAlarm]:
    found = await conn.fetch(
        f"SELECT {', '.join(ActiveAlarm._fields[:-2])}, detail::text, data::text FROM alarms"
        " WHERE cleared_at IS NULL ORDER BY id"
    )
    return [ActiveAlarm(*row) for row in found]


async def undecided(conn: Connection, since: datetime) -> list[Row]:
    """Return orders awaiting an operator, and recent ones unverifiable or provisionally failed."""
    found = await conn.fetch(
        f"""
        SELECT id, unit, provider, start_at AS start, end_at AS end, reduce_kw, v.*
        FROM (SELECT id FROM orders WHERE end_at > $1 UNION
              SELECT order_id FROM verifications WHERE document -> 'waiting_for' ? 'operator') ids
        JOIN orders o USING (id), {_LATEST_VERDICT}
        WHERE waiting_for ? 'operator'
           OR end_at > $1 AND verdict IN ('unverifiable', 'failed') AND NOT final
        ORDER BY waiting_for ? 'operator' IS TRUE DESC, end_at DESC, id
        """,
        since,
    )
    return rows(found)


async def waits(conn: Connection) -> dict[str, int]:
    """Count the verdicts that wait for each thing."""
    found = await conn.fetch(
        f"SELECT wait, count(*) FROM orders o, {_LATEST_VERDICT},"
        " jsonb_array_elements_text(waiting_for) wait GROUP BY wait"
    )
    return {row[0]: row[1] for row in found}


async def open_trips(conn: Connection) -> list[tuple[int, str]]:
    """Return the event and the provider of each relay's trip that awaits a decision."""
    found = await conn.fetch(
        "SELECT event_id, provider FROM relay_trips t WHERE NOT EXISTS (SELECT FROM relay_decisions"
        " WHERE event_id = t.event_id AND contract = t.contract) ORDER BY event_id"
    )
    return [(row[0], row[1]) for row in found]


async def outage_claims(conn: Connection) -> list[tuple[str, int]]:
    """Count each unit's outages whose claim awaits a decision."""
    found = await conn.fetch(
        "SELECT unit, count(*) FROM outages WHERE claim IS NOT NULL AND accepted IS NULL"
        " GROUP BY unit ORDER BY min(start_at)"
    )
    return [(row[0], row[1]) for row in found]


async def pmax_kw(
    conn: Connection, activation_ids: Sequence[int], provider: str | None
) -> dict[int, Decimal]:
    """Return each interruption's total residual power, in its highest shift."""
    found = await conn.fetch(
        """
        SELECT activation_id, max(kw) FROM (
            SELECT activation_id, sum((execution ->> 'pmax_kw')::numeric) AS kw FROM orders
            WHERE activation_id = ANY($1) AND execution IS NOT NULL
              AND ($2::text IS NULL OR provider = $2)
            GROUP BY activation_id, shift) sums
        GROUP BY activation_id
        """,
        *(activation_ids, provider),
    )
    return {row[0]: row[1] for row in found}
