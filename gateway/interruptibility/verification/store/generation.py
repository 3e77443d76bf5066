"""The programmes and fiscal readings of contracts' associated generation."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import HOUR, Period, floor
from gateway.interruptibility.verification.rules.associated_generation import SeriesKind
from gateway.schedules.rules.programmes import ProgrammePeriod
from gateway.schedules.store.programmes import ranges


class Hourly(NamedTuple):
    kind: str
    hour: datetime
    kw: Decimal
    last_order_id: int
    received_at: datetime
    annulled_at: datetime | None


async def add(
    conn: Connection,
    contract: str,
    kind: SeriesKind,
    provider: str | None,
    periods: Sequence[ProgrammePeriod],
    now: datetime,
    by: str,
    upload_id: int | None,
) -> int:
    """Store a series. Hold Lock.PLANNING, which settles whether it came before an order."""
    starts, ends = [p.period.start for p in periods], [p.period.end for p in periods]
    series_id: int = await conn.fetchval(
        """
        INSERT INTO generation_series (contract, kind, start_at, end_at, starts, ends, kw,
                                       received_at, received_by, upload_id, provider,
                                       last_order_id)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11,
                (SELECT coalesce(max(id), 0) FROM orders))
        RETURNING id
        """,
        *(contract, kind, min(starts), max(ends), starts, ends, [p.kw for p in periods]),
        *(now, by, upload_id, provider),
    )
    return series_id


async def of_upload(conn: Connection, upload_id: int) -> Row:
    (row,) = await conn.fetch(
        """
        SELECT g.id, g.kind, g.start_at, g.end_at, unit
        FROM generation_series g JOIN contracts ON code = contract WHERE upload_id = $1
        """,
        upload_id,
    )
    return dict(row)


async def search(
    conn: Connection,
    page: Page,
    contract: str,
    kind: SeriesKind,
    provider: str | None,
    within: Sequence[Period],
) -> list[Row]:
    """Return series as received, with their periods `within`. Leave out other providers'."""
    return rows(
        await conn.fetch(
            """
            SELECT id, contract, start_at AS start, end_at AS end, received_at, received_by,
                   upload_id, annulled_at, (
                SELECT coalesce(jsonb_agg(p ORDER BY p.start), '[]')
                FROM unnest(starts, ends, g.kw) AS p (start, "end", kw)
                WHERE tstzrange(p.start, p."end") && $6::tstzmultirange) AS periods
            FROM generation_series g LEFT JOIN annulments USING (upload_id)
            WHERE id > coalesce($1::bigint, 0) AND contract = $3 AND kind = $4
              AND coalesce(provider = $5, true) AND tstzrange(start_at, end_at) && $6
            ORDER BY id LIMIT $2
            """,
            *(page.after, page.fetch, contract, kind, provider, ranges(within)),
        )
    )


async def hourly(
    conn: Connection, contracts: Sequence[str], window: Period
) -> dict[str, list[Hourly]]:
    """Return every figure for the hours that a window touches, in order of receipt."""
    found = await conn.fetch(
        """
        SELECT contract, kind, hour, p.kw, last_order_id, received_at, annulled_at
        FROM generation_series g JOIN contracts c ON c.code = contract
        LEFT JOIN annulments USING (upload_id),
             unnest(starts, ends, g.kw) AS p (start, "end", kw),
             generate_series(greatest(p.start, $2), least(p."end", $3) - interval '1 us', $4) hour
        WHERE contract = ANY($1) AND g.start_at < $3 AND $2 < g.end_at
          AND NOT EXISTS (SELECT FROM unit_versions v WHERE v.code = c.unit
                          AND v.provider <> g.provider AND valid_from <= hour AND hour < valid_to)
        ORDER BY g.id
        """,
        *(contracts, floor(window.start, HOUR), window.end, HOUR),
    )
    figures = defaultdict(list)
    for contract, *figure in found:
        figures[contract].append(Hourly(*figure))
    return figures
