"""Offence cases, and the verdicts that have yet to be examined for them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.capacity.participation.rules.offences import CaseStatus, Cause, Finding, JudgedOrder
from gateway.capacity.participation.store.exits import CONCERNS_PROVIDER
from gateway.core.database.connections import Connection, Page, Row
from gateway.core.database.queries import attributes, insert, select, update_row
from gateway.core.messages import Message
from gateway.core.periods import Period


@dataclass(frozen=True, slots=True)
class OffenceFilter:
    unit: str | None = None
    provider: str | None = None
    status: CaseStatus | None = None
    cause: Cause | None = None
    id: int | None = None


async def has_new_events(conn: Connection) -> bool:
    return bool(
        await conn.fetchval("SELECT event_id < (SELECT max(id) FROM events) FROM offence_watch")
    )


async def take_verified_orders(conn: Connection, most_events: int) -> list[int]:
    """Pass over the next events, and return the orders that they say were verified."""
    found = await conn.fetch(
        """
        WITH news AS (
            SELECT id, type, order_id FROM events WHERE id > (SELECT event_id FROM offence_watch)
            ORDER BY id LIMIT $1
        ), passed AS (
            UPDATE offence_watch SET event_id = greatest(event_id, (SELECT max(id) FROM news))
        )
        SELECT DISTINCT order_id FROM news WHERE type = 'order.verified'
        """,
        most_events,
    )
    return [row["order_id"] for row in found]


async def judged(conn: Connection, order_ids: Sequence[int]) -> list[JudgedOrder]:
    """Return those of these capacity orders that have a verdict, in order of start."""
    return await _judged(conn, "id = ANY($1)", order_ids)


async def judged_during(conn: Connection, unit: str, period: Period) -> list[JudgedOrder]:
    where = "unit = $1 AND start_at >= $2 AND start_at < $3"
    return await _judged(conn, where, unit, period.start, period.end)


async def _judged(conn: Connection, where: str, *arguments: object) -> list[JudgedOrder]:
    found = await conn.fetch(
        f"""
        SELECT id, activation_id, unit, provider, start_at, v.* FROM orders o, LATERAL (
            SELECT document -> 'flags', verdict = 'failed' AND final FROM verifications
            WHERE order_id = o.id ORDER BY revision DESC LIMIT 1) v
        WHERE {where} AND service = 'capacity' ORDER BY start_at, id
        """,
        *arguments,
    )
    return [JudgedOrder(*row) for row in found]


async def decided_orders(conn: Connection, unit: str, causes: Sequence[Cause]) -> set[int]:
    """Return the orders of a unit's cases that were dismissed, or confirmed and still stand."""
    found = await conn.fetch(
        "SELECT unnest(orders) FROM offences WHERE unit = $1 AND cause = ANY($2)"
        " AND (status = 'dismissed' OR status = 'confirmed' AND cause_removed_at IS NULL)",
        *(unit, causes),
    )
    return {row[0] for row in found}


async def keys_with_cases(conn: Connection, keys: Collection[str]) -> set[str]:
    """Return those of `keys` that have a case."""
    found = await conn.fetch("SELECT key FROM offences WHERE key = ANY($1)", list(keys))
    return {row["key"] for row in found}


async def add(conn: Connection, finding: Finding, now: datetime, by: str) -> Row:
    columns = attributes(finding, "key", "unit", "provider", "cause", "orders")
    columns |= {"detail": finding.detail.to_json(), "opened_at": now, "opened_by": by}
    return _case(await insert(conn, "offences", **columns))


async def bear_out(conn: Connection, finding: Finding) -> None:
    """Note that a case's cause stands, and on which orders. Only an open case is renamed."""
    await conn.execute(
        "UPDATE offences SET cause_removed_at = NULL, orders = $2"
        " WHERE key = $1 AND (cause_removed_at IS NOT NULL OR orders <> $2)",
        *(finding.key, finding.orders),
    )
    await conn.execute(
        "UPDATE offences SET (cause, detail) = ($2, $3)"
        " WHERE key = $1 AND status = 'open' AND (cause, detail) <> ($2, $3)",
        *(finding.key, finding.cause, finding.detail.to_json()),
    )


async def remove_causes(conn: Connection, keys: Collection[str], now: datetime) -> list[int]:
    """Note that these cases' causes are gone. Return those whose cause had stood until now."""
    found = await conn.fetch(
        "UPDATE offences SET cause_removed_at = $2"
        " WHERE key = ANY($1) AND cause_removed_at IS NULL RETURNING id",
        *(list(keys), now),
    )
    return [row["id"] for row in found]


async def hold_watch(conn: Connection) -> None:
    """Wait for any examination of verdicts, and keep the next from starting until the commit."""
    await conn.execute("SELECT FROM offence_watch FOR UPDATE")


async def confirmed_since(conn: Connection, unit: str, since: datetime) -> list[Row]:
    conditions = {"unit = $": unit, "status = 'confirmed' AND decided_at >= $": since}
    return [_case(row) for row in await select(conn, "offences", conditions)]


async def free_keys(conn: Connection, ids: Sequence[int]) -> None:
    """Give these cases keys that no facts have, so that the same facts can open another."""
    await conn.execute("UPDATE offences SET key = key || '#' || id WHERE id = ANY($1)", ids)


async def decide(
    conn: Connection, case: Row, status: CaseStatus, now: datetime, by: str, reason: str
) -> Row:
    columns = {"status": status, "decided_at": now, "decided_by": by, "decision_reason": reason}
    return _case(await update_row(conn, "offences", case["id"], cause=case["cause"], **columns))


async def search(conn: Connection, page: Page, where: OffenceFilter) -> list[Row]:
    conditions = {
        "unit = $": where.unit,
        CONCERNS_PROVIDER: where.provider,
        "status = $": where.status,
        "cause = $": where.cause,
        "id = $": where.id,
    }
    return [_case(row) for row in await select(conn, "offences", conditions, page)]


def _case(row: Row) -> Row:
    return row | {"detail": Message.from_json(row["detail"])}
