"""What capacity's settlement reads: awards' periods, verdicts, and units that a close cleared."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from gateway.capacity.settlement.rules.pay_and_penalties import FailedOrder
from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.orders.rules.finality import Wait
from gateway.orders.store import verifications

_WITH_VERDICTS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final, document FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true
    WHERE service = 'capacity' AND status <> 'cancelled' AND start_at >= $1 AND start_at < $2
"""


async def awarded_spans(conn: Connection, provider: str | None) -> list[Period]:
    """Return the spans in which some award, or some award of this provider's, is in force."""
    found = await conn.fetch(
        """
        SELECT DISTINCT greatest(valid_from, a.start), least(valid_to, a."end")
        FROM unit_versions, jsonb_to_recordset(awards) AS a (start timestamptz, "end" timestamptz)
        WHERE $1::text IS NULL OR provider = $1
        """,
        provider,
    )
    return [Period(start, end) for start, end in found if start < end]


async def cleared_units(conn: Connection, up_to: datetime, registry_revision: int) -> set[str]:
    """Return the units that were found available enough, unless the registry has changed since."""
    found = await conn.fetchval(
        "SELECT units FROM cleared_units WHERE up_to = $1 AND registry_revision = $2",
        *(up_to, registry_revision),
    )
    return set(found or ())


async def put_cleared_units(
    conn: Connection, up_to: datetime, registry_revision: int, units: Sequence[str]
) -> None:
    await conn.execute(
        "INSERT INTO cleared_units VALUES ($1, $2, $3)"
        " ON CONFLICT (up_to) DO UPDATE SET registry_revision = $2, units = $3",
        *(up_to, registry_revision, units),
    )


async def failed_orders(conn: Connection, period: Period) -> dict[str, list[FailedOrder]]:
    """Return by unit the orders starting in `period` that failed, or that one source would fail.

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
    """Return the unit, id and waits of each order whose verdict is not final or may be revised."""
    found = await conn.fetch(
        f"""
        SELECT unit, id, document -> 'waiting_for' FROM {_WITH_VERDICTS}
        AND (final IS NOT true OR id IN {verifications.AWAITING_REVISION}) ORDER BY id
        """,
        *(period.start, period.end),
    )
    return [(unit, order_id, list(map(Wait, waits or ()))) for unit, order_id, waits in found]
