"""The tests that units have been given, and the real activations that spare them one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.capacity.ordering.rules.candidacy import Attempt
from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import ALWAYS, Period
from gateway.orders.rules.verification import Verdict

_WORST_FIRST = "ARRAY['failed', 'pending', 'unverifiable', 'passed', 'void']"
# A unit's orders in one activation are one test, whose outcome is the worst of their verdicts.
_TESTS = f"""(
    SELECT min(id) AS id, activation_id, unit, min(provider) AS provider,
           min(generator) AS generator, max(reduce_kw) AS ordered_kw,
           min(start_at) AS start, max(end_at) AS end, array_agg(id ORDER BY id) AS orders,
           ({_WORST_FIRST})[min(array_position({_WORST_FIRST}, verdict))] AS outcome,
           bool_and(final) OR bool_or(final AND verdict = 'failed') AS final
    FROM (
        SELECT o.*, status = 'cancelled' OR coalesce(v.final, false) AS final,
               CASE status WHEN 'cancelled' THEN 'void' ELSE coalesce(v.verdict, 'pending') END
                   AS verdict
        FROM activations a JOIN orders o ON o.activation_id = a.id
        LEFT JOIN LATERAL (SELECT verdict, final FROM verifications WHERE order_id = o.id
                           ORDER BY revision DESC LIMIT 1) v ON true
        WHERE a.kind = 'test' AND a.service = 'capacity') judged
    GROUP BY activation_id, unit
) tests"""


@dataclass(frozen=True, slots=True)
class AttemptFilter:
    window: Period = ALWAYS
    unit: str | None = None
    provider: str | None = None
    outcome: Verdict | None = None


async def search(conn: Connection, page: Page, where: AttemptFilter) -> list[Row]:
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT *, EXISTS (SELECT FROM unavailabilities WHERE order_id = tests.id)
                      AS hidden_unavailability
        FROM {_TESTS}
        WHERE {after} AND start < $4 AND $3 < "end" AND ($5::text IS NULL OR unit = $5)
          AND ($6::text IS NULL OR provider = $6) AND ($7::text IS NULL OR outcome = $7)
        ORDER BY {order} LIMIT $2
        """,
        *(page.after, page.fetch, where.window.start, where.window.end),
        *(where.unit, where.provider, where.outcome),
    )
    return rows(found)


async def of_units(conn: Connection, units: Sequence[str]) -> dict[str, list[Attempt]]:
    """Return each unit's tests, in order of start."""
    found = await conn.fetch(
        f"SELECT unit, id, activation_id, start, outcome FROM {_TESTS}"
        " WHERE unit = ANY($1) ORDER BY start, id",
        units,
    )
    by_unit = defaultdict(list)
    for unit, order_id, activation_id, start, outcome in found:
        by_unit[unit].append(Attempt(order_id, activation_id, start, Verdict(outcome)))
    return by_unit


async def activated(conn: Connection, units: Sequence[str], period: Period) -> set[str]:
    """Return the units with a real order that starts in `period` and is not void."""
    found = await conn.fetch(
        """
        SELECT DISTINCT unit FROM orders o JOIN activations a ON a.id = o.activation_id
        WHERE unit = ANY($1) AND a.kind = 'real' AND a.service = 'capacity'
          AND o.start_at >= $2 AND o.start_at < $3
          AND coalesce(withdrawn_at, o.end_at) >= o.start_at + interval '15 min'
        """,
        *(units, period.start, period.end),
    )
    return {row["unit"] for row in found}
