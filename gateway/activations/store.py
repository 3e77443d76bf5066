"""Activations, their shifts, and the units skipped in each."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

import msgspec

from gateway.activations.rules.activations import Activation, ActivationRequest, Shift
from gateway.activations.rules.plans import Skip, SkipReason
from gateway.core.database.connections import Connection, Page, Row, rows, to_json
from gateway.core.database.queries import attributes, insert, select, update_row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.orders.rules.orders import ActivationKind

_AMENDED = ("need_kw", "units", "exclude")
_CONCERNS_PROVIDER = "EXISTS (SELECT FROM orders WHERE activation_id = a.id AND provider = $)"


async def add(
    conn: Connection,
    request: ActivationRequest,
    now: datetime,
    by: str,
    key: str | None,
    digest: str,
) -> Activation:
    columns = attributes(request, "service", "kind", "shift_minutes", "reason", *_AMENDED)
    columns |= {"start_at": request.period.start, "end_at": request.period.end}
    columns |= {"issued_at": now, "issued_by": by, "idempotency_key": key, "request_digest": digest}
    row = await insert(conn, "activations", interruption=request.terms, **columns)
    return Activation(row["id"], request, now, by, digest)


async def update(conn: Connection, activation: Activation) -> None:
    columns = attributes(activation.request, *_AMENDED)
    columns |= {"end_at": activation.request.period.end, "cancelled_at": activation.cancelled_at}
    await update_row(conn, "activations", activation.id, **columns)


async def get(conn: Connection, activation_id: int, provider: str | None) -> Activation | None:
    found = await _select(conn, {"id = $": activation_id, _CONCERNS_PROVIDER: provider})
    return found[0] if found else None


async def by_key(conn: Connection, idempotency_key: str) -> Activation | None:
    found = await _select(conn, {"idempotency_key = $": idempotency_key})
    return found[0] if found else None


async def live(conn: Connection, now: datetime) -> list[Activation]:
    """Return the activations with an order yet to end."""
    has_order = """EXISTS (
        SELECT FROM orders o WHERE activation_id = a.id AND status = 'issued' AND o.end_at > $)"""
    return await _select(conn, {"end_at > $": now, has_order: now})


async def search(
    conn: Connection, page: Page, window: Period, kind: ActivationKind | None, provider: str | None
) -> list[Activation]:
    during = {"start_at < $": window.end, "$ < end_at": window.start}
    return await _select(conn, during | {"kind = $": kind, _CONCERNS_PROVIDER: provider}, page)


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
    return [_shift(row) for row in rows(found)]


async def standing_shifts(conn: Connection, window: Period) -> list[tuple[Activation, Shift]]:
    """Return the shifts that are still wanted, earliest first, whatever became of their orders."""
    during = {"start_at < $": window.end, "$ < end_at": window.start}
    wanted = {each.id: each for each in await _select(conn, during) if not each.cancelled_at}
    found = await conn.fetch(
        "SELECT * FROM shifts WHERE activation_id = ANY($1) AND start_at < $3 AND $2 < end_at"
        " AND NOT dropped ORDER BY start_at, activation_id",
        *(list(wanted), window.start, window.end),
    )
    return [(wanted[row["activation_id"]], _shift(row)) for row in rows(found)]


def _shift(r: Row) -> Shift:
    return Shift(r["number"], Period(r["start_at"], r["end_at"]), r["need_kw"], r["dropped"])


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
    by_shift = defaultdict(list)
    for row in await select(conn, "skips", {"activation_id = $": activation_id}):
        reason, detail = SkipReason(row["reason"]), Message.from_json(row["detail"])
        by_shift[row["shift"]].append(Skip(row["unit"], reason, detail))
    return by_shift


async def _select(conn: Connection, conditions: Row, page: Page | None = None) -> list[Activation]:
    found = await select(conn, "activations a", conditions, page)
    for row in found:
        period = {"start": row["start_at"], "end": row["end_at"]}
        row["request"] = row | {"period": period, "units": row["units"] or None}
    return msgspec.convert(found, list[Activation])
