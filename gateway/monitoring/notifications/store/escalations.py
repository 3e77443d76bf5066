"""Escalations under way, the contacts that they go through, and links that acknowledge."""

from collections.abc import Collection, Sequence
from datetime import datetime

from gateway.core.database import queries
from gateway.core.database.connections import Connection, Row, rows
from gateway.events.store import alarms
from gateway.monitoring.notifications.rules.escalation import MAILED_ALARMS, URGENT_ALARMS


async def start(conn: Connection, last_event_id: int, now: datetime) -> None:
    """Start one for each new version of an order, and each alarm that people are told of.

    A refusal is news even if its order was at risk already. An alarm that is not urgent, and comes
    back within an hour, is not.
    """
    await conn.execute(
        """
        WITH read AS (UPDATE escalation_state SET last_event_id = $1),
        new AS NOT MATERIALIZED (
            SELECT * FROM events
            WHERE id > (SELECT last_event_id FROM escalation_state) AND id <= $1)
        INSERT INTO escalations (order_id, version, alarm_id, due_at)
        SELECT o.id, o.version, NULL::bigint, $2::timestamptz
        FROM new e JOIN orders o ON o.id = e.order_id
        WHERE type IN ('order.issued', 'order.amended', 'order.cancelled', 'order.released')
          AND to_jsonb(o.version) = e.data -> 'version' AND o.first_end_at > $2
        UNION
        SELECT a.order_id, NULL, a.id, $2 FROM new e JOIN alarms a USING (order_id)
        WHERE type = 'order.declined' AND a.kind = 'order_at_risk' AND a.cleared_at IS NULL
        UNION
        SELECT a.order_id, NULL, a.id, $2
        FROM new e JOIN alarms a ON a.id = (e.data ->> 'alarm_id')::bigint
        WHERE type = 'alarm.raised' AND a.cleared_at IS NULL
          AND (a.kind = ANY($3) OR a.kind = ANY($4) AND NOT EXISTS (
              SELECT FROM alarms earlier
              WHERE (earlier.kind, earlier.subject) = (a.kind, a.subject) AND earlier.id < a.id
                AND earlier.raised_at > a.raised_at - interval '1 hour'))
        """,
        *(last_event_id, now, URGENT_ALARMS, MAILED_ALARMS),
    )


async def due(conn: Connection, now: datetime) -> list[Row]:
    return await queries.select(conn, "escalations", {"due_at <= $": now})


async def put_off(conn: Connection, progress: Sequence[tuple[int, int, datetime]]) -> None:
    """Store each one's id, how many steps are done, and when the next is due."""
    await conn.executemany(
        "UPDATE escalations SET steps_done = $2, due_at = $3 WHERE id = $1", progress
    )


async def end_due(conn: Connection, now: datetime) -> None:
    await conn.execute("DELETE FROM escalations WHERE due_at <= $1", now)


async def told_before(conn: Connection, order_ids: Sequence[int]) -> set[tuple[int, str]]:
    """Return each order with the providers' addresses that have, or may have, a version of it."""
    found = await conn.fetch(
        """
        SELECT order_id, address FROM notifications JOIN receivers r ON r.id = receiver_id
        WHERE order_id = ANY($1) AND kind = 'order' AND provider IS NOT NULL
          AND (state <> 'dropped' OR attempts > 0)
        """,
        order_ids,
    )
    return {(row[0], row[1]) for row in found}


async def alarms_by_id(conn: Connection, alarm_ids: Sequence[int]) -> dict[int, Row]:
    found = await queries.select(conn, "alarms", {"id = ANY($)": alarm_ids})
    return {row["id"]: alarms.from_row(row) for row in found}


async def taken_up(conn: Connection) -> set[tuple[int, int]]:
    """Return the orders and versions whose alarm of lateness staff have acknowledged."""
    found = await conn.fetch(
        """
        SELECT a.order_id, o.version FROM alarms a JOIN orders o ON o.id = a.order_id
        WHERE kind IN ('order_unacknowledged', 'withdrawal_unacknowledged')
          AND cleared_at IS NULL AND a.acknowledged_at >= o.ack_due_at
          AND NOT acknowledged_by_provider
        """
    )
    return {(row[0], row[1]) for row in found}


async def operator_contacts(conn: Connection) -> list[Row]:
    contacts: list[Row] = await conn.fetchval("SELECT operator_contacts FROM escalation_state")
    return contacts


async def set_operator_contacts(conn: Connection, contacts: Sequence[Row]) -> None:
    await conn.execute("UPDATE escalation_state SET operator_contacts = $1", contacts)


async def providers_contacts(
    conn: Connection, providers: Collection[str], now: datetime
) -> dict[str, list[Row]]:
    found = await conn.fetch(
        "SELECT code, contacts FROM provider_versions"
        " WHERE code = ANY($1) AND valid_from <= $2 AND $2 < valid_to",
        *(providers, now),
    )
    return {code: [] for code in providers} | {row["code"]: row["contacts"] for row in found}


async def add_link(conn: Connection, **columns: object) -> None:
    await queries.insert(conn, "acknowledgement_links", **columns)


async def link(conn: Connection, sha256: bytes, now: datetime) -> Row | None:
    found = await conn.fetch(
        """
        SELECT l.*, channel, address, provider
        FROM acknowledgement_links l JOIN receivers r ON r.id = receiver_id
        WHERE sha256 = $1 AND $2 < expires_at
        """,
        *(sha256, now),
    )
    return rows(found)[0] if found else None
