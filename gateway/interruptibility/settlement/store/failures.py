"""Contracts' failed orders and relay trips, and their orders that await a final verdict."""

from collections.abc import Sequence

from gateway.core.database.connections import Connection, Row, rows
from gateway.core.periods import Period

_ORDERS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final, document FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true
    WHERE execution IS NOT NULL AND execution ->> 'contract' = ANY($1) AND status <> 'cancelled'
"""


async def of_contracts(conn: Connection, codes: Sequence[str]) -> list[Row]:
    """Return failures in order of time. A relay's has no order; a disputed one is not final."""
    return rows(
        await conn.fetch(
            f"""
            SELECT execution ->> 'contract' AS contract, start_at AS at, id AS order_id,
                   final, document -> 'interruption' AS figures
            FROM {_ORDERS}
            AND (verdict = 'failed' OR NOT final AND document -> 'flags' ? 'metering_conflict')
            UNION ALL
            SELECT contract, start_at, NULL, true, NULL FROM (
                SELECT DISTINCT ON (contract, event_id) contract, event_id, verdict
                FROM relay_decisions WHERE contract = ANY($1)
                ORDER BY contract, event_id, id DESC) latest
            JOIN relay_events e ON e.id = event_id WHERE verdict = 'failed'
            ORDER BY at, order_id
            """,
            codes,
        )
    )


async def voided(conn: Connection, codes: Sequence[str]) -> set[int]:
    """Return the orders that an operator has decided are void."""
    found = await conn.fetch(
        f"SELECT id FROM {_ORDERS} AND document #>> '{{decision,verdict}}' = 'void'", codes
    )
    return {row["id"] for row in found}


async def undecided(conn: Connection, codes: Sequence[str], window: Period) -> list[int]:
    """Return the orders that start in a window, and whose verdict is not final or is due again."""
    found = await conn.fetch(
        f"""
        SELECT id FROM {_ORDERS} AND start_at >= $2 AND start_at < $3
        AND (final IS NOT true OR id IN (SELECT order_id FROM verdicts_due)) ORDER BY id
        """,
        *(codes, window.start, window.end),
    )
    return [row["id"] for row in found]
