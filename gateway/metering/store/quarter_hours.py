"""The energy rolled up from readings, and the marks that say what to roll up."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Energy, Source
from gateway.metering.rules.telemetry import Doubt, Measured


async def mark_dirty(
    conn: Connection, sites_by_quarter: Mapping[datetime, Collection[int]]
) -> None:
    await conn.executemany(
        "INSERT INTO dirty_quarters (start_at, site_ids) VALUES ($1, $2)",
        [(quarter, list(site_ids)) for quarter, site_ids in sites_by_quarter.items()],
    )


async def mark_again(conn: Connection, spans: Sequence[tuple[str, Period, bool]]) -> None:
    """Mark sites' doubted quarter-hours, given by code and period, or all of them where True."""
    await conn.execute(
        """
        INSERT INTO dirty_quarters (start_at, site_ids)
        SELECT q.start_at, array_agg(DISTINCT s.id)
        FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[], $4::bool[])
            AS span (code, start_at, end_at, is_whole)
        JOIN sites s USING (code), LATERAL (
            SELECT start_at FROM quarter_hours
            WHERE site_id = s.id AND start_at >= span.start_at AND start_at < span.end_at
              AND (is_whole OR doubt IS NOT NULL) OFFSET 0) q
        GROUP BY q.start_at
        """,
        *zip(*((code, p.start, p.end, is_whole) for code, p, is_whole in spans), strict=True),
    )


async def get(conn: Connection, quarter: datetime, site_ids: Sequence[int]) -> dict[int, Measured]:
    found = await conn.fetch(
        "SELECT site_id, kwh, source, doubt, least_kwh FROM quarter_hours"
        " WHERE start_at = $1 AND site_id = ANY($2)",
        *(quarter, site_ids),
    )
    return {
        site_id: Measured(
            source and Energy(kwh, Source(source)), doubt and Doubt(doubt), least or 0
        )
        for site_id, kwh, source, doubt, least in found
    }


async def put(
    conn: Connection,
    quarter: datetime,
    figures: Mapping[int, Measured],
    earlier: Mapping[int, Measured],
) -> Sequence[int]:
    """Store what differs from `earlier`, and return the sites whose energy or doubt changed."""
    nothing = Measured()
    new = {site: each for site, each in figures.items() if each != earlier.get(site, nothing)}
    if rows := [
        (site_id, *(energy[:2] if energy else (None, None)), doubt, least_kwh)
        for site_id, (energy, doubt, least_kwh) in new.items()
        if energy or doubt
    ]:
        await conn.execute(
            """
            INSERT INTO quarter_hours (start_at, site_id, kwh, source, doubt, least_kwh)
            SELECT $1, * FROM unnest($2::int[], $3::numeric[], $4::text[], $5::text[], $6::float8[])
            ON CONFLICT (site_id, start_at) DO UPDATE SET (kwh, source, doubt, least_kwh)
                = (excluded.kwh, excluded.source, excluded.doubt, excluded.least_kwh)
            """,
            *(quarter, *zip(*rows, strict=True)),
        )
    if unknown := [site_id for site_id, each in new.items() if each == nothing]:
        await conn.execute(
            "DELETE FROM quarter_hours WHERE start_at = $1 AND site_id = ANY($2)", quarter, unknown
        )
    site_ids = [site for site, each in new.items() if each[:2] != earlier.get(site, nothing)[:2]]
    if site_ids:
        await _note_latest_doubts(conn, quarter, {site: new[site].doubt for site in site_ids})
    return site_ids


async def _note_latest_doubts(
    conn: Connection, quarter: datetime, doubts: Mapping[int, Doubt | None]
) -> None:
    await conn.execute(
        "DELETE FROM site_doubts WHERE site_id = ANY($1) AND start_at <= $2", list(doubts), quarter
    )
    if doubted := {site_id: doubt for site_id, doubt in doubts.items() if doubt}:
        await conn.execute(
            """
            INSERT INTO site_doubts
            SELECT id, $1, d.doubt FROM unnest($2::int[], $3::text[]) AS d (id, doubt)
            WHERE (SELECT true FROM quarter_hours WHERE site_id = id AND start_at > $1 LIMIT 1)
                IS NULL
            ON CONFLICT DO NOTHING
            """,
            *(quarter, list(doubted), list(doubted.values())),
        )
