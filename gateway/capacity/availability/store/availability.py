"""The time that units spent under orders, which availability counts apart."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def served(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, dict[int, Period]]:
    """Return the time under each capacity order, by unit and id, in whole quarter-hours."""
    found = await conn.fetch(
        """
        SELECT unit, id, start_at, until
        FROM orders, least(end_at, date_bin('15 min', withdrawn_at, start_at)) AS until
        WHERE unit = ANY($1) AND service = 'capacity' AND status <> 'cancelled'
          AND start_at < until AND start_at < $3 AND $2 < end_at ORDER BY id
        """,
        *(units, window.start, window.end),
    )
    periods: dict[str, dict[int, Period]] = defaultdict(dict)
    for unit, order_id, start, end in found:
        periods[unit][order_id] = Period(start, end)
    return periods
