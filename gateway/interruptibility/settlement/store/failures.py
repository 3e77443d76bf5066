"""Contracts' failed orders and relay trips, and their orders that await a final verdict."""

from collections.abc import Sequence

import msgspec

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.failures import Cause, Failure
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures

_ORDERS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final, document FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true
    WHERE execution IS NOT NULL AND execution ->> 'contract' = ANY($1) AND status <> 'cancelled'
"""


async def of_contracts(conn: Connection, codes: Sequence[str]) -> dict[str, list[Failure]]:
    """Return each contract's failures in order of time. One that a source disputes is not final.

    A relay's failure has no order, and is not here until an operator has decided it.
    """
    found = await conn.fetch(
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
    failures: dict[str, list[Failure]] = {code: [] for code in codes}
    for code, at, order_id, is_final, shown in found:
        cause = Cause.EXECUTION if order_id else Cause.RELAY
        figures = shown and msgspec.convert(shown, FailureFigures)
        failures[code].append(Failure(cause, at, order_id, figures, is_final))
    return failures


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
