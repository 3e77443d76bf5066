"""Units' dated records, and the verdicts that settlement counts."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.rules.capacity_pay import FailedOrder
from gateway.rules.periods import Period
from gateway.rules.registry import Unit
from gateway.rules.unit_history import UnitHistory
from gateway.store import units
from gateway.store.database import Connection

_WITH_VERDICTS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final FROM verifications WHERE order_id = o.id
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


async def failed_orders(conn: Connection, period: Period) -> dict[str, list[FailedOrder]]:
    """By unit, the orders starting in a period whose latest verdict is a failure."""
    found = await conn.fetch(
        f"SELECT unit, id, activation_id, start_at, final FROM {_WITH_VERDICTS}"
        " AND verdict = 'failed'",
        *(period.start, period.end),
    )
    failed = defaultdict(list)
    for unit, *order in found:
        failed[unit].append(FailedOrder(*order))
    return dict(failed)


async def undecided_orders(conn: Connection, period: Period) -> list[tuple[str, int]]:
    """The units and ids of those whose verdict is not final, or is waiting to be revised."""
    found = await conn.fetch(
        f"""
        SELECT unit, id FROM {_WITH_VERDICTS}
        AND (final IS NOT true OR id IN (SELECT order_id FROM verdicts_due)) ORDER BY id
        """,
        *(period.start, period.end),
    )
    return [(row["unit"], row["id"]) for row in found]
