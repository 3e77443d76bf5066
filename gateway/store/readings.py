"""Live readings, and what was set aside."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import asyncpg

from gateway.rules.periods import Period
from gateway.rules.telemetry import Readings
from gateway.store.database import Connection, Page, Row, rows, to_json

# ts, p_kw, q_kvar, e_kwh, gen_kw, site_id
ReadingRow = tuple[datetime, float | None, float | None, float | None, float | None, int]
_COLUMNS = ("ts", "p_kw", "q_kvar", "e_kwh", "gen_kw", "site_id")


class Rejection(NamedTuple):
    sender: str
    provider: str | None
    site: str | None
    reason: str
    detail: str
    payload: str


def _array(values: Collection[float | datetime | None]) -> str:
    """An array's text, which is exact, and far cheaper to write than asyncpg's own encoding."""
    return f"{{{to_json(values)[1:-1]}}}"


async def add_if_all_new(
    conn: Connection, readings: Sequence[ReadingRow], relayed: Collection[int], now: datetime
) -> bool:
    """As `add`, for much less of the database's work. Stores none if one is a repeat."""
    await conn.execute("SAVEPOINT all_new")
    try:
        await conn.copy_records_to_table("readings", records=readings, columns=_COLUMNS)
    except (asyncpg.UniqueViolationError, asyncpg.DeadlockDetectedError):
        await conn.execute("ROLLBACK TO all_new")
        return False
    await conn.execute(
        "INSERT INTO arrivals (items, site_ids, ends, relayed, received_at)"
        " VALUES ($1, $2::text::int[], $3::text::timestamptz[], $4::text::int[], $5)",
        len(readings),
        *(_array([row[5] for row in readings]), _array([row[0] for row in readings])),
        *(_array(relayed), now),
    )
    return True


async def add(
    conn: Connection, readings: Sequence[ReadingRow], relayed: Collection[int], now: datetime
) -> int:
    """Store readings, and log and count the new ones. The first for a site and time stays."""
    stored = await conn.fetchval(
        """
        WITH new AS (
            INSERT INTO readings (ts, p_kw, q_kvar, e_kwh, gen_kw, site_id)
            SELECT * FROM unnest($1::text::timestamptz[], $2::text::float8[], $3::text::float8[],
                                 $4::text::float8[], $5::text::float8[], $6::text::int[])
            ON CONFLICT DO NOTHING RETURNING site_id, ts
        )
        INSERT INTO arrivals (items, site_ids, ends, relayed, received_at)
        SELECT count(*), array_agg(site_id), array_agg(ts), $7::text::int[], $8
        FROM new HAVING count(*) > 0
        RETURNING items
        """,
        *map(_array, zip(*readings, strict=True)),
        *(_array(relayed), now),
    )
    return int(stored or 0)


async def around(
    conn: Connection, site_ids: Sequence[int], period: Period, reach: timedelta
) -> dict[int, tuple[Readings, Decimal | None]]:
    """Each site's readings in and near a period, with its highest contracted power then."""
    found = await conn.fetch(
        """
        SELECT s.id, r.offsets, r.p_kw, r.e_kwh, (
            SELECT max(kw) FROM site_versions v, unnest(contracted_kw) AS kw
            WHERE v.code = s.code AND valid_from <= $2 AND $2 < valid_to)
        FROM sites s, LATERAL (
            SELECT array_agg((date_part('epoch', ts - $2) * 1e6)::bigint) AS offsets,
                   array_agg(p_kw) AS p_kw, array_agg(e_kwh) AS e_kwh
            FROM (SELECT * FROM readings WHERE site_id = s.id AND ts >= $3 AND ts <= $4
                  ORDER BY ts) in_order) r
        WHERE s.id = ANY($1) AND r.offsets IS NOT NULL
        """,
        *(site_ids, period.start, period.start - reach, period.end + reach),
    )
    return {site_id: (Readings(at, p_kw, e_kwh), kw) for site_id, at, p_kw, e_kwh, kw in found}


async def search(conn: Connection, page: Page, site_id: int, window: Period) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT ts, p_kw, q_kvar, e_kwh, gen_kw FROM readings
            WHERE ($1::timestamptz IS NULL OR ts > $1) AND site_id = $3 AND ts >= $4 AND ts < $5
            ORDER BY ts LIMIT $2
            """,
            *(page.after, page.fetch, site_id, window.start, window.end),
        )
    )


async def latest_power(conn: Connection, site_id: int, window: Period) -> list[Row]:
    """A window's last thousand readings of active power, in order of time."""
    found = await conn.fetch(
        """
        SELECT ts, p_kw FROM readings
        WHERE site_id = $1 AND ts >= $2 AND ts < $3 AND p_kw IS NOT NULL
        ORDER BY ts DESC LIMIT 1000
        """,
        *(site_id, window.start, window.end),
    )
    return rows(found[::-1])


async def sites_held(conn: Connection, provider: str, now: datetime) -> int:
    """How many sites a provider may be sending readings for."""
    count: int = await conn.fetchval(
        "SELECT count(DISTINCT site) FROM site_holders WHERE provider = $1 AND valid_to > $2",
        *(provider, now),
    )
    return count


async def add_rejections(conn: Connection, rejections: Sequence[Rejection], now: datetime) -> None:
    await conn.execute(
        """
        INSERT INTO rejections (sender, provider, site, reason, detail, payload, received_at)
        SELECT *, $7
        FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::text[], $6::text[])
        """,
        *zip(*rejections, strict=True),
        now,
    )


async def search_rejections(
    conn: Connection,
    page: Page,
    window: Period,
    provider: str | None,
    site: str | None,
    reason: str | None,
) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT * FROM rejections
            WHERE id > coalesce($1::bigint, 0) AND received_at >= $3 AND received_at < $4
              AND ($5::text IS NULL OR provider = $5) AND ($6::text IS NULL OR site = $6)
              AND ($7::text IS NULL OR reason = $7)
            ORDER BY id LIMIT $2
            """,
            *(page.after, page.fetch, window.start, window.end, provider, site, reason),
        )
    )
