"""What is going on now, summed and capped. A capped list's rows carry its length as `total`."""

from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Row, rows
from gateway.events.store.alarms import from_row as alarm_from_row

# The orders that stand and end after $3, at the time $1, of the provider $2 or of all.
# `at_risk` is Order.is_at_risk.
_ISSUED_ORDERS = """
    WITH known AS MATERIALIZED (
        SELECT id, activation_id, shift, unit, provider, dispatch, version, reduce_kw, counted_kw,
               start_at AS start, end_at AS end, sent_at, ack_due_at, acknowledged_at, declined_at,
               service, execution ->> 'option' AS option,
               (execution ->> 'pmax_kw')::numeric AS pmax_kw,
               CASE WHEN $1 < start_at THEN 'upcoming' WHEN $1 < end_at THEN 'running'
                    ELSE 'ended' END AS phase,
               EXISTS (
                   SELECT FROM outages u
                   WHERE u.unit = o.unit AND u.start_at < o.end_at AND o.start_at < u.end_at
               ) AS unavailable
        FROM orders o
        WHERE status = 'issued' AND end_at > $3 AND ($2::text IS NULL OR provider = $2)
    ), assessed AS (
        SELECT *, phase <> 'ended' AND (declined_at IS NOT NULL OR unavailable
                                        OR acknowledged_at IS NULL AND $1 > ack_due_at) AS at_risk
        FROM known
    )
"""


async def shifts(
    conn: Connection, now: datetime, provider: str | None, since: datetime
) -> list[Row]:
    """Return the shifts with orders that stand, earliest first. A provider is not told the need."""
    found = await conn.fetch(
        f"""
        {_ISSUED_ORDERS}
        SELECT sums.*, a.kind, a.service, a.interruption ->> 'option' AS option,
               a.interruption ->> 'zone' AS zone, a.interruption ->> 'distributor' AS distributor,
               CASE WHEN $2 IS NULL THEN s.need_kw END AS need_kw,
               CASE WHEN $2 IS NULL THEN greatest(0, s.need_kw - safe_kw) END AS missing_kw
        FROM (
            SELECT activation_id, shift AS number, min(start) AS start, max("end") AS end,
                   min(phase) AS phase, count(*) AS order_count, sum(reduce_kw) AS ordered_kw,
                   sum(pmax_kw) AS pmax_kw,
                   coalesce(sum(reduce_kw) FILTER (WHERE acknowledged_at IS NOT NULL), 0)
                       AS acknowledged_kw,
                   coalesce(sum(reduce_kw) FILTER (WHERE at_risk), 0) AS at_risk_kw,
                   coalesce(sum(counted_kw) FILTER (WHERE NOT at_risk), 0) AS safe_kw
            FROM assessed GROUP BY activation_id, shift) sums
        JOIN shifts s USING (activation_id, number) JOIN activations a ON a.id = activation_id
        ORDER BY start, activation_id
        """,
        *(now, provider, since),
    )
    return rows(found)


async def first_orders(
    conn: Connection, now: datetime, provider: str | None, shift_count: int, each: int
) -> list[Row]:
    """Return some orders of each of the next shifts, the troubled ones first."""
    found = await conn.fetch(
        f"""
        {_ISSUED_ORDERS}
        SELECT * FROM (
            SELECT *, dense_rank() OVER (ORDER BY start, activation_id) AS shift_place,
                   row_number() OVER (PARTITION BY start, activation_id
                       ORDER BY NOT at_risk, acknowledged_at IS NOT NULL, id) AS place
            FROM assessed) ranked
        WHERE shift_place <= $4 AND place <= $5 ORDER BY place
        """,
        *(now, provider, now, shift_count, each),
    )
    return rows(found)


async def unanswered(
    conn: Connection, now: datetime, provider: str | None, limit: int
) -> list[Row]:
    """Return the orders neither acknowledged nor declined, by deadline, with whom to call."""
    found = await conn.fetch(
        f"""
        {_ISSUED_ORDERS}
        SELECT o.*, coalesce(p.name, o.provider) AS provider_name,
               coalesce(p.contacts, '[]') AS contacts
        FROM (SELECT *, count(*) OVER () AS total FROM assessed
              WHERE acknowledged_at IS NULL AND declined_at IS NULL
              ORDER BY ack_due_at, start, id LIMIT $4) o
        LEFT JOIN provider_versions p
            ON p.code = o.provider AND p.valid_from <= $1 AND $1 < p.valid_to
        ORDER BY ack_due_at, start, id
        """,
        *(now, provider, now, limit),
    )
    return rows(found)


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


async def alarms(
    conn: Connection, provider: str | None, left_out: Collection[str], each: int
) -> list[Row]:
    """Return the oldest active alarms of each kind, with the kind's `total`."""
    found = await conn.fetch(
        """
        SELECT * FROM (
            SELECT *, count(*) OVER (PARTITION BY kind) AS total,
                   row_number() OVER (PARTITION BY kind ORDER BY id) AS place
            FROM alarms
            WHERE cleared_at IS NULL AND kind <> ALL($2) AND ($1::text IS NULL OR provider = $1)) a
        WHERE place <= $3 ORDER BY kind, id
        """,
        *(provider, list(left_out), each),
    )
    return [alarm_from_row(row) for row in rows(found)]


async def undecided(
    conn: Connection, provider: str | None, since: datetime, limit: int
) -> list[Row]:
    """Return orders awaiting an operator, and recent ones unverifiable or provisionally failed."""
    found = await conn.fetch(
        """
        SELECT id, unit, start_at AS start, end_at AS end, reduce_kw, v.*, count(*) OVER () AS total
        FROM (SELECT id FROM orders WHERE end_at > $2 UNION
              SELECT order_id FROM verifications WHERE document -> 'waiting_for' ? 'operator') ids
        JOIN orders o USING (id), LATERAL (
            SELECT verdict, final, document -> 'waiting_for' AS waiting_for FROM verifications
            WHERE order_id = o.id ORDER BY revision DESC LIMIT 1) v
        WHERE ($1::text IS NULL OR provider = $1) AND (waiting_for ? 'operator'
            OR end_at > $2 AND (verdict = 'unverifiable' OR verdict = 'failed' AND NOT final))
        ORDER BY waiting_for ? 'operator' IS TRUE DESC, end_at DESC, id LIMIT $3
        """,
        *(provider, since, limit),
    )
    return rows(found)
