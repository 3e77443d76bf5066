"""The roll-up's work in hand. Every writer here holds Lock.ROLL_UP.

A row is a mark as ingest wrote it, a batch ready to roll up, or a set of sites that is held.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

from gateway.core.database.connections import Connection
from gateway.core.periods import QUARTER

Dirty = dict[datetime, set[int]]  # the sites of each quarter-hour

_SITES_PER_BATCH = 1000
_ROWS_PER_FETCH = 200
_SITES_PER_CLAIM = 300_000  # bounds the memory that a backlog takes
_MARKS_WORTH_MERGING = 200
_RELEASED = """
    SELECT start_at FROM dirty_quarters
    WHERE held_until IS NOT NULL AND (held_until <= clock_timestamp() OR start_at <= $1)
"""


async def has_work(conn: Connection, now: datetime, settled: datetime) -> bool:
    """Say whether there is anything to roll up. `settled` is as in `claim_released`."""
    found: bool = await conn.fetchval(
        f"""
        SELECT EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NULL AND start_at <= $2)
            OR EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NOT NULL AND held_until IS NULL)
            OR EXISTS ({_RELEASED})
        """,
        *(settled, now - QUARTER),
    )
    return found


async def has_many_open(conn: Connection, now: datetime) -> bool:
    found = await conn.fetchval(
        "SELECT true FROM dirty_quarters WHERE ordered IS NULL AND start_at > $1 OFFSET $2 LIMIT 1",
        *(now - QUARTER, _MARKS_WORTH_MERGING),
    )
    return bool(found)


async def claim_open(conn: Connection, now: datetime) -> Dirty:
    """Take marks of quarter-hours that have not ended."""
    return (await _claim(conn, "ordered IS NULL AND start_at > $1", now - QUARTER))[0]


async def claim_closed(conn: Connection, now: datetime) -> tuple[Dirty, bool]:
    """Take marks of quarter-hours that have ended, and say whether that was all of them."""
    return await _claim(conn, "ordered IS NULL AND start_at <= $1", now - QUARTER)


async def claim_released(conn: Connection, settled: datetime) -> Dirty:
    """Take the sites whose hold is over, with the batches that wait in the same quarter-hours.

    No hold outlasts the gateway's clock: those of quarter-hours up to `settled` are over.
    """
    quarters = list({row[0] for row in await conn.fetch(_RELEASED, settled)})
    if not quarters:
        return {}
    return (await _claim(conn, "NOT ordered AND start_at = ANY($1)", quarters))[0]


async def claim_batch(conn: Connection, *, ordered: bool) -> tuple[datetime, list[int]] | None:
    row = await conn.fetchrow(
        """
        DELETE FROM dirty_quarters WHERE id = (
            SELECT id FROM dirty_quarters WHERE ordered = $1 AND held_until IS NULL
            ORDER BY start_at DESC LIMIT 1)
        RETURNING start_at, site_ids
        """,
        ordered,
    )
    return (row["start_at"], row["site_ids"]) if row else None


async def under_order(conn: Connection, quarters: Collection[datetime]) -> Dirty:
    """Return the sites on whose energy in each quarter-hour a verdict may rest."""
    found = await conn.fetch(
        """
        SELECT q, array_agg(site_id) FROM unnest($1::timestamptz[]) AS q
        JOIN orders o ON o.end_at > q AND o.status <> 'cancelled'
            AND (q >= o.start_at OR q BETWEEN o.issued_at - interval '75 min' AND o.issued_at),
        LATERAL (SELECT site_id FROM order_sites WHERE order_id = o.id OFFSET 0) sites
        GROUP BY q
        """,
        list(quarters),
    )
    return {quarter: set(site_ids) for quarter, site_ids in found}


async def held(conn: Connection) -> set[datetime]:
    found = await conn.fetch(
        "SELECT DISTINCT start_at FROM dirty_quarters WHERE held_until IS NOT NULL"
    )
    return {row[0] for row in found}


async def hold(conn: Connection, quarter: datetime, site_ids: set[int], wait: timedelta) -> None:
    await conn.execute(
        "INSERT INTO dirty_quarters (start_at, site_ids, ordered, held_until)"
        " VALUES ($1, $2, false, clock_timestamp() + $3::interval)",
        *(quarter, list(site_ids), wait),
    )


async def add_batches(
    conn: Connection, dirty: Mapping[datetime, set[int]], *, ordered: bool
) -> None:
    batches = []
    for quarter, site_ids in dirty.items():
        in_order = sorted(site_ids)
        firsts = range(0, len(in_order), _SITES_PER_BATCH)
        batches += [(quarter, in_order[n : n + _SITES_PER_BATCH], ordered) for n in firsts]
    if batches:
        await conn.executemany(
            "INSERT INTO dirty_quarters (start_at, site_ids, ordered) VALUES ($1, $2, $3)", batches
        )


async def _claim(conn: Connection, where: str, value: object) -> tuple[Dirty, bool]:
    dirty: Dirty = defaultdict(set)
    while sum(map(len, dirty.values())) < _SITES_PER_CLAIM:
        found = await conn.fetch(
            f"""
            DELETE FROM dirty_quarters WHERE id = ANY(ARRAY(
                SELECT id FROM dirty_quarters WHERE {where} ORDER BY start_at LIMIT $2))
            RETURNING start_at, site_ids
            """,
            *(value, _ROWS_PER_FETCH),
        )
        for quarter, site_ids in found:
            dirty[quarter].update(site_ids)
        if len(found) < _ROWS_PER_FETCH:
            return dirty, True
    return dirty, False
