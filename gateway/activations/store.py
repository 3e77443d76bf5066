"""Activations, their shifts, and the units skipped in each."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import asyncpg

from gateway.activations.rules.activations import Activation, ActivationRequest, Shift
from gateway.activations.rules.plans import Skip, SkipReason
from gateway.core.database.connections import Connection, Page, Row, to_json
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.orders.rules.orders import ActivationKind

_CONCERNS_PROVIDER = """
    ($2::text IS NULL OR EXISTS (SELECT FROM orders WHERE activation_id = a.id AND provider = $2))
"""


async def add(
    conn: Connection,
    request: ActivationRequest,
    now: datetime,
    by: str,
    key: str | None,
    digest: str,
) -> Activation:
    activation_id = await conn.fetchval(
        """
        INSERT INTO activations (service, kind, start_at, end_at, need_kw, units, shift_minutes,
                                 reason, issued_at, issued_by, idempotency_key, request_digest,
                                 interruption)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) RETURNING id
        """,
        *(request.service, request.kind, request.period.start, request.period.end),
        *(request.need_kw, request.units, request.shift_minutes, request.reason),
        *(now, by, key, digest, request.terms),
    )
    return Activation(activation_id, request, now, by)


async def update(conn: Connection, activation: Activation) -> None:
    request = activation.request
    await conn.execute(
        "UPDATE activations SET end_at = $2, need_kw = $3, units = $4, cancelled_at = $5"
        " WHERE id = $1",
        activation.id,
        *(request.period.end, request.need_kw, request.units, activation.cancelled_at),
    )


async def get(conn: Connection, activation_id: int, provider: str | None) -> Activation | None:
    row = await conn.fetchrow(
        f"SELECT * FROM activations a WHERE id = $1 AND {_CONCERNS_PROVIDER}",
        activation_id,
        provider,
    )
    return _from_row(row) if row else None


async def by_key(conn: Connection, key: str) -> tuple[Activation, str] | None:
    """Return the activation issued under an idempotency key, and the digest of its request."""
    row = await conn.fetchrow("SELECT * FROM activations WHERE idempotency_key = $1", key)
    return (_from_row(row), row["request_digest"]) if row else None


async def live(conn: Connection, now: datetime) -> list[tuple[Activation, str]]:
    """Return the activations with an order yet to end, each with the digest of its request."""
    found = await conn.fetch(
        """
        SELECT * FROM activations a WHERE end_at > $1 AND EXISTS (
            SELECT FROM orders o WHERE activation_id = a.id AND status = 'issued' AND o.end_at > $1)
        ORDER BY id
        """,
        now,
    )
    return [(_from_row(row), row["request_digest"]) for row in found]


async def search(
    conn: Connection, page: Page, window: Period, kind: ActivationKind | None, provider: str | None
) -> list[Activation]:
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT * FROM activations a
        WHERE {after} AND {_CONCERNS_PROVIDER}
          AND start_at < $5 AND $4 < end_at AND ($6::text IS NULL OR kind = $6)
        ORDER BY {order} LIMIT $3
        """,
        *(page.after, provider, page.fetch, window.start, window.end, kind),
    )
    return [_from_row(row) for row in found]


async def tallies(conn: Connection, ids: Sequence[int], provider: str | None) -> dict[int, Row]:
    """Count each activation's orders that stand, those acknowledged, and their verdicts."""
    found = await conn.fetch(
        """
        SELECT a.id, count(o.id) FILTER (WHERE status = 'issued') AS standing,
               count(acknowledged_at) FILTER (WHERE status = 'issued') AS acknowledged,
               count(*) FILTER (WHERE verdict = 'passed') AS passed,
               count(*) FILTER (WHERE verdict = 'failed') AS failed,
               count(*) FILTER (WHERE verdict = 'unverifiable') AS unverifiable
        FROM unnest($1::bigint[]) AS a (id)
        LEFT JOIN orders o ON o.activation_id = a.id AND ($2::text IS NULL OR o.provider = $2)
        LEFT JOIN LATERAL (SELECT verdict FROM verifications WHERE order_id = o.id
                           ORDER BY revision DESC LIMIT 1) v ON true
        GROUP BY a.id
        """,
        ids,
        provider,
    )
    return {row["id"]: dict(row) for row in found}


async def results(conn: Connection, order_ids: Sequence[int]) -> dict[int, Row]:
    """Return the verdict and totals of each order that has been verified."""
    found = await conn.fetch(
        """
        SELECT order_id, verdict, final, volume_kwh, delivered_kwh,
               coalesce(document -> 'waiting_for', '[]') AS waiting_for
        FROM (SELECT DISTINCT ON (order_id) order_id, verdict, final, document FROM verifications
              WHERE order_id = ANY($1) ORDER BY order_id, revision DESC) latest,
             jsonb_to_record(document) AS totals (volume_kwh float8, delivered_kwh float8)
        """,
        order_ids,
    )
    return {row["order_id"]: dict(row) for row in found}


async def put_shift(conn: Connection, activation_id: int, shift: Shift) -> None:
    await conn.execute(
        """
        INSERT INTO shifts VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (activation_id, number)
        DO UPDATE SET end_at = $4, need_kw = $5, dropped = $6
        """,
        *(activation_id, shift.number, shift.period.start, shift.period.end, shift.need_kw),
        shift.dropped,
    )


async def shifts(conn: Connection, activation_id: int) -> list[Shift]:
    found = await conn.fetch(
        "SELECT * FROM shifts WHERE activation_id = $1 ORDER BY number", activation_id
    )
    return [
        Shift(r["number"], Period(r["start_at"], r["end_at"]), r["need_kw"], r["dropped"])
        for r in found
    ]


async def set_aside(conn: Connection, order_id: int) -> None:
    """Keep an order's unit out of its shift from now on."""
    await conn.execute("UPDATE orders SET set_aside = true WHERE id = $1", order_id)


async def units_set_aside(conn: Connection, activation_id: int) -> dict[int, set[str]]:
    """Return, by shift, the units whose order an operator cancelled by itself."""
    found = await conn.fetch(
        "SELECT shift, array_agg(unit) FROM orders WHERE activation_id = $1 AND set_aside"
        " GROUP BY shift",
        activation_id,
    )
    return defaultdict(set, {shift: set(units) for shift, units in found})


async def add_skips(
    conn: Connection, activation_id: int, shift: int, skips: Sequence[Skip]
) -> None:
    await conn.execute(
        """
        INSERT INTO skips (activation_id, shift, unit, reason, detail)
        SELECT $1, $2, * FROM unnest($3::text[], $4::text[], $5::text[]::jsonb[])
        ON CONFLICT DO NOTHING
        """,
        *(activation_id, shift, [s.unit for s in skips]),
        *([s.reason for s in skips], [to_json(s.detail.to_json()) for s in skips]),
    )


async def skips(conn: Connection, activation_id: int) -> dict[int, list[Skip]]:
    found = await conn.fetch(
        "SELECT * FROM skips WHERE activation_id = $1 ORDER BY id", activation_id
    )
    by_shift = defaultdict(list)
    for row in found:
        reason, detail = SkipReason(row["reason"]), Message.from_json(row["detail"])
        by_shift[row["shift"]].append(Skip(row["unit"], reason, detail))
    return by_shift


def _from_row(row: asyncpg.Record) -> Activation:
    request = ActivationRequest(
        period=Period(row["start_at"], row["end_at"]),
        need_kw=row["need_kw"],
        units=tuple(row["units"]) if row["units"] else None,
        shift_minutes=row["shift_minutes"],
        service=row["service"],
        kind=ActivationKind(row["kind"]),
        reason=row["reason"],
        terms=row["interruption"],
    )
    return Activation(row["id"], request, row["issued_at"], row["issued_by"], row["cancelled_at"])
