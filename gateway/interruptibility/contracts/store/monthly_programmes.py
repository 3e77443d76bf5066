"""A unit's programmes, as the indices read them."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.monthly_programmes import Received
from gateway.schedules.rules.programmes import ProgrammePeriod


async def digests(
    conn: Connection, units: Sequence[str], months: Sequence[Period]
) -> dict[tuple[str, datetime], str]:
    """Return, by unit and month, a text that changes with the programmes that count in it."""
    found = await conn.fetch(
        """
        SELECT unit, m.start_at, md5(string_agg(id || others::text, '' ORDER BY id))
        FROM programmes_in_force p
        JOIN unnest($2::timestamptz[], $3::timestamptz[]) m (start_at, end_at)
            ON p.start_at < m.end_at AND m.start_at < p.end_at
        WHERE unit = ANY($1) GROUP BY 1, 2
        """,
        *(units, [month.start for month in months], [month.end for month in months]),
    )
    return {(unit, start): digest for unit, start, digest in found}


async def received(conn: Connection, unit: str, window: Period) -> list[Received]:
    """Return programmes in order of receipt. One of an order's own instant precedes it."""
    found = await conn.fetch(
        """
        WITH sent AS MATERIALIZED (
            SELECT id, received_at, others, (
                SELECT max(until) FROM orders o, least(o.end_at, o.withdrawn_at) AS until
                WHERE o.unit = p.unit AND o.execution IS NOT NULL
                  AND o.issued_at < p.received_at AND p.received_at < until) AS frozen_until
            FROM programmes_in_force p WHERE unit = $1 AND start_at < $3 AND $2 < end_at)
        SELECT lower(held), upper(held), kw, received_at, frozen_until
        FROM sent JOIN programme_periods ON programme_id = id,
             unnest(multirange(tstzrange(start_at, end_at)) - others) AS held
        WHERE start_at < $3 AND $2 < end_at AND received_at < end_at ORDER BY id
        """,
        *(unit, window.start, window.end),
    )
    return [
        Received(ProgrammePeriod(Period(start, end), kw), received_at, frozen_until)
        for start, end, kw, received_at, frozen_until in found
    ]
