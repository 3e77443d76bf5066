"""Unavailabilities that providers declare, or tests find. Capacity procedure, 11.1 and 12.4.2."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from gateway.rules.orders import Order
from gateway.rules.periods import Period
from gateway.store.database import Connection, Page, Row, rows

_SHOWN = "*, start_at AS start, end_at AS end"


async def add(
    conn: Connection,
    unit: str,
    period: Period,
    unavailable_kw: Decimal | None,
    reason: str,
    now: datetime,
    by: str,
) -> Row:
    row = await conn.fetchrow(
        f"""
        INSERT INTO unavailabilities
            (unit, start_at, end_at, unavailable_kw, reason, declared_at, declared_by)
        VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING {_SHOWN}
        """,
        *(unit, period.start, period.end, unavailable_kw, reason, now, by),
    )
    assert row is not None
    return dict(row)


async def withdraw(
    conn: Connection, unit: str, unavailability_id: int, now: datetime
) -> Row | None:
    row = await conn.fetchrow(
        f"""
        UPDATE unavailabilities SET withdrawn_at = coalesce(withdrawn_at, $3)
        WHERE id = $1 AND unit = $2 RETURNING {_SHOWN}
        """,
        *(unavailability_id, unit, now),
    )
    return dict(row) if row else None


async def found_by(conn: Connection, order_id: int) -> list[Period]:
    found = await conn.fetch(
        "SELECT start_at, end_at FROM unavailabilities WHERE order_id = $1 ORDER BY start_at",
        order_id,
    )
    return [Period(*row) for row in found]


async def replace_found(
    conn: Connection, order: Order, periods: Sequence[Period], now: datetime
) -> None:
    """Make these the periods in which a test found its unit wholly unavailable."""
    await conn.execute("DELETE FROM unavailabilities WHERE order_id = $1", order.id)
    reason = f"Hidden unavailability, found by the failed test of order {order.id}."
    await conn.executemany(
        """
        INSERT INTO unavailabilities
            (unit, start_at, end_at, reason, declared_at, declared_by, order_id)
        VALUES ($1, $2, $3, $4, $5, 'test', $6)
        """,
        [(order.unit, period.start, period.end, reason, now, order.id) for period in periods],
    )


async def declared_kw(conn: Connection, window: Period) -> dict[str, Decimal]:
    """For units that are only partly unavailable in a window, the sum of what they declare."""
    found = await conn.fetch(
        """
        SELECT unit, sum(unavailable_kw) FROM unavailabilities
        WHERE withdrawn_at IS NULL AND start_at < $2 AND $1 < end_at
        GROUP BY unit HAVING count(unavailable_kw) = count(*)
        """,
        *(window.start, window.end),
    )
    return {row[0]: row[1] for row in found}


async def search(conn: Connection, page: Page, unit: str, window: Period) -> list[Row]:
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT {_SHOWN} FROM unavailabilities
            WHERE {after} AND unit = $3 AND start_at < $5 AND $4 < end_at
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, unit, window.start, window.end),
        )
    )


async def standing(conn: Connection, window: Period) -> dict[str, list[Period]]:
    found = await conn.fetch(
        """
        SELECT unit, start_at, end_at FROM unavailabilities
        WHERE withdrawn_at IS NULL AND start_at < $2 AND $1 < end_at
        """,
        window.start,
        window.end,
    )
    periods = defaultdict(list)
    for unit, start, end in found:
        periods[unit].append(Period(start, end))
    return periods
