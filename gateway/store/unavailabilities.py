"""Unavailabilities that providers declare. Capacity procedure, 11.1."""

from collections import defaultdict
from datetime import datetime
from decimal import Decimal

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
