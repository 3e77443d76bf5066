"""The energy rolled up from readings, and the marks that say what to roll up."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

from gateway.rules.metering import Energy
from gateway.rules.periods import QUARTER
from gateway.store.database import Connection

_SITES_PER_BATCH = 500


async def mark_dirty(
    conn: Connection, sites_by_quarter: Mapping[datetime, Collection[int]]
) -> None:
    await conn.executemany(
        "INSERT INTO dirty_quarters (start_at, site_ids) VALUES ($1, $2)",
        [(quarter, list(site_ids)) for quarter, site_ids in sites_by_quarter.items()],
    )


async def gather_closed(conn: Connection, now: datetime) -> None:
    """Turn the marks of quarter-hours that have ended into batches, with each site once.

    A batch is `ordered` if a verdict may rest on it.
    """
    await conn.execute(
        """
        WITH claimed AS (
            DELETE FROM dirty_quarters WHERE ordered IS NULL AND start_at <= $1
            RETURNING start_at, site_ids
        ), dirty AS (
            SELECT DISTINCT start_at, unnest(site_ids) AS site_id FROM claimed
        ), under_order AS (
            SELECT DISTINCT q.start_at, os.site_id
            FROM (SELECT DISTINCT start_at FROM claimed) q
            JOIN orders o ON o.end_at > q.start_at AND o.status <> 'cancelled'
                AND (q.start_at >= o.start_at
                     OR q.start_at BETWEEN o.issued_at - interval '75 min' AND o.issued_at)
            JOIN order_sites os ON os.order_id = o.id
        ), numbered AS (
            SELECT start_at, site_id, u.site_id IS NOT NULL AS ordered,
                   (row_number() OVER (PARTITION BY start_at, u.site_id IS NULL ORDER BY site_id)
                    - 1) / $2 AS batch
            FROM dirty LEFT JOIN under_order u USING (start_at, site_id)
        )
        INSERT INTO dirty_quarters (start_at, site_ids, ordered)
        SELECT start_at, array_agg(site_id), ordered FROM numbered GROUP BY start_at, ordered, batch
        """,
        now - QUARTER,
        _SITES_PER_BATCH,
    )


async def has_closed(conn: Connection, now: datetime) -> bool:
    dirty: bool = await conn.fetchval(
        """
        SELECT EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NULL AND start_at <= $1)
            OR EXISTS (SELECT FROM dirty_quarters WHERE ordered IS NOT NULL)
        """,
        now - QUARTER,
    )
    return dirty


async def claim_batch(conn: Connection, *, ordered: bool) -> tuple[datetime, list[int]] | None:
    row = await conn.fetchrow(
        """
        DELETE FROM dirty_quarters WHERE id = (
            SELECT id FROM dirty_quarters WHERE ordered = $1 ORDER BY start_at DESC LIMIT 1)
        RETURNING start_at, site_ids
        """,
        ordered,
    )
    return (row["start_at"], row["site_ids"]) if row else None


async def put(
    conn: Connection, quarter: datetime, energies: Mapping[int, Energy | None]
) -> Sequence[int]:
    """Store the sites' energies, None for unknown. Give the sites whose figure changed."""
    known = {site_id: energy for site_id, energy in energies.items() if energy}
    changed = await conn.fetch(
        """
        INSERT INTO quarter_hours AS old (start_at, site_id, kwh, source)
        SELECT $1, * FROM unnest($2::int[], $3::numeric[], $4::text[])
        ON CONFLICT (site_id, start_at) DO UPDATE SET kwh = excluded.kwh, source = excluded.source
        WHERE (old.kwh, old.source) <> (excluded.kwh, excluded.source)
        RETURNING site_id
        """,
        *(quarter, list(known)),
        *([e.kwh for e in known.values()], [e.source for e in known.values()]),
    )
    if len(known) < len(energies):
        changed += await conn.fetch(
            "DELETE FROM quarter_hours WHERE start_at = $1 AND site_id = ANY($2) RETURNING site_id",
            quarter,
            [site_id for site_id in energies if site_id not in known],
        )
    return [row["site_id"] for row in changed]
