"""The energy rolled up from readings, and the marks that say what to roll up."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

from gateway.rules.metering import Energy
from gateway.store.database import Connection


async def mark_dirty(
    conn: Connection, sites_by_quarter: Mapping[datetime, Collection[int]]
) -> None:
    await conn.executemany(
        "INSERT INTO dirty_quarters (start_at, site_ids) VALUES ($1, $2)",
        [(quarter, list(site_ids)) for quarter, site_ids in sites_by_quarter.items()],
    )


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
