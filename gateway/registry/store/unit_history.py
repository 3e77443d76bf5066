"""Units' dated records, and the verdicts that settlement counts."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.capacity.settlement.rules.pay_and_penalties import FailedOrder
from gateway.core.database.connections import Connection
from gateway.core.periods import ALWAYS, Period
from gateway.orders.rules.finality import Wait
from gateway.orders.store import verifications
from gateway.registry.rules.records import Unit
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import units

_WITH_VERDICTS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final, document FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true
    WHERE service = 'capacity' AND status <> 'cancelled' AND start_at >= $1 AND start_at < $2
"""


async def during(
    conn: Connection, period: Period, codes: Sequence[str] | None = None
) -> dict[str, UnitHistory]:
    """The units that exist at some time in a period, by code, with their versions of that time."""
    found = await conn.fetch(
        """
        SELECT * FROM unit_versions WHERE valid_from < $2 AND $1 < valid_to
        AND ($3::text[] IS NULL OR code = ANY($3)) ORDER BY code, valid_from
        """,
        *(period.start, period.end, codes),
    )
    versions: dict[str, list[tuple[Period, Unit]]] = defaultdict(list)
    for row in found:
        validity = Period(row["valid_from"], row["valid_to"])
        versions[row["code"]].append((validity, units.from_row(dict(row))))
    return {code: UnitHistory(code, each) for code, each in versions.items()}


async def whole(conn: Connection, code: str) -> UnitHistory:
    """Every version of a unit that is known to exist."""
    return (await during(conn, ALWAYS, [code]))[code]


async def failed_orders(conn: Connection, period: Period) -> dict[str, list[FailedOrder]]:
    """By unit, the orders starting in a period that have failed, or that one source would fail.

    That source may be a report which the provider has since replaced.
    """
    found = await conn.fetch(
        f"SELECT unit, id, activation_id, start_at, final FROM {_WITH_VERDICTS}"
        " AND (verdict = 'failed' OR NOT final AND (document -> 'flags' ? 'metering_conflict'"
        " OR id IN (TABLE unrefuted_failures)))",
        *(period.start, period.end),
    )
    failed = defaultdict(list)
    for unit, *order in found:
        failed[unit].append(FailedOrder(*order))
    return dict(failed)


async def undecided_orders(conn: Connection, period: Period) -> list[tuple[str, int, list[Wait]]]:
    """Those whose verdict is not final or may be revised: unit, id, and what each waits for."""
    found = await conn.fetch(
        f"""
        SELECT unit, id, document -> 'waiting_for' FROM {_WITH_VERDICTS}
        AND (final IS NOT true OR id IN {verifications.AWAITING_REVISION}) ORDER BY id
        """,
        *(period.start, period.end),
    )
    return [(unit, order_id, list(map(Wait, waits or ()))) for unit, order_id, waits in found]
