"""Dropping old raw readings, and keeping those around orders."""

from collections.abc import Sequence
from datetime import datetime

from gateway.rules.periods import HOUR, QUARTER, Period
from gateway.store.database import Connection, Lock, Page, Row, rows

# For each order and each of its sites, the time whose raw readings are kept for ever.
AROUND_ORDERS = """(
    SELECT site_id, issued_at - interval '2 hours' AS start_at,
           greatest(end_at, first_end_at) + interval '2 hours' AS end_at
    FROM orders JOIN order_sites ON order_id = id)"""
# A backup shares this lock: no snapshot holds on to a chunk that is dropped.
DROPPING = (Lock.SCHEMA, 1)

_SITES_PER_STEP = 100
_REJECTIONS_PER_STEP = 10_000
_COMPRESSES_FROM = (2, 11)  # the first TimescaleDB with ON CONFLICT on compressed chunks


async def never_wait_long(conn: Connection) -> None:
    """Ingest may queue behind a lock that this transaction waits for."""
    await conn.execute("SET LOCAL lock_timeout = '250ms'")


async def state(conn: Connection) -> Row:
    return rows(await conn.fetch("SELECT * FROM retention"))[0]


async def is_chunked(conn: Connection) -> bool:
    return await conn.fetchval(
        "SELECT to_regclass('timescaledb_information.hypertables') IS NOT NULL"
    ) and bool(
        await conn.fetchval(
            "SELECT true FROM timescaledb_information.hypertables"
            " WHERE hypertable_name = 'readings' AND hypertable_schema = current_schema()"
        )
    )


async def oldest(conn: Connection, *, chunked: bool) -> Period | None:
    """What would go next: the oldest chunk, or on a plain table the oldest hour."""
    if chunked:
        chunk = await conn.fetchrow(
            """
            SELECT range_start, range_end FROM timescaledb_information.chunks
            WHERE hypertable_name = 'readings' AND hypertable_schema = current_schema()
            ORDER BY range_start LIMIT 1
            """
        )
        return Period(*chunk) if chunk else None
    hour = await conn.fetchval(
        "SELECT date_trunc('hour', min((SELECT min(ts) FROM readings WHERE site_id = s.id)))"
        " FROM sites s"
    )
    return Period(hour, hour + HOUR) if hour else None


async def note_idle(conn: Connection, cutoff: datetime) -> None:
    await conn.execute("UPDATE retention SET idle_at = $1", cutoff)


async def begin_sweep(conn: Connection, period: Period) -> bool:
    """Close a period to the roll-up, unless that still needs its readings."""
    needed = "SELECT EXISTS (SELECT FROM dirty_quarters WHERE start_at < $1)"
    if await conn.fetchval(needed, period.end + QUARTER):
        return False
    await conn.execute("LOCK dirty_quarters IN SHARE MODE")  # waits for marks not yet committed
    if await conn.fetchval(needed, period.end + QUARTER):
        return False
    await conn.execute(
        "UPDATE retention SET whole_from = greatest(whole_from, $2), sweep_from = $1,"
        " sweep_to = $2, swept_site_id = 0",
        *(period.start, period.end),
    )
    return True


async def next_sites(conn: Connection, period: Period, after: int, *, chunked: bool) -> list[int]:
    """A chunk goes whole, so only the sites with something to keep need a visit."""
    if chunked:
        found = await conn.fetch(
            f"""
            SELECT DISTINCT site_id FROM {AROUND_ORDERS} o
            WHERE site_id > $1 AND start_at < $4 AND end_at > $3 ORDER BY site_id LIMIT $2
            """,
            *(after, _SITES_PER_STEP, period.start, period.end),
        )
    else:
        found = await conn.fetch(
            "SELECT id FROM sites WHERE id > $1 ORDER BY id LIMIT $2", after, _SITES_PER_STEP
        )
    return [row[0] for row in found]


async def sweep(
    conn: Connection, period: Period, site_ids: Sequence[int], *, chunked: bool
) -> None:
    await conn.execute(
        f"""
        INSERT INTO kept_readings (ts, p_kw, q_kvar, e_kwh, gen_kw, site_id)
        SELECT ts, p_kw, q_kvar, e_kwh, gen_kw, site_id
        FROM {AROUND_ORDERS} o JOIN readings USING (site_id)
        WHERE site_id = ANY($1) AND start_at < $3 AND end_at > $2
          AND ts >= $2 AND ts < $3 AND ts >= start_at AND ts < end_at
        ON CONFLICT DO NOTHING
        """,
        *(site_ids, period.start, period.end),
    )
    if not chunked:
        await conn.execute(
            "DELETE FROM readings WHERE site_id = ANY($1) AND ts >= $2 AND ts < $3",
            *(site_ids, period.start, period.end),
        )
    await conn.execute("UPDATE retention SET swept_site_id = $1", site_ids[-1])


async def end_sweep(conn: Connection, period: Period, *, chunked: bool) -> bool:
    """Drop the period's chunk, unless a backup is being made."""
    if chunked:
        if not await conn.fetchval("SELECT pg_try_advisory_xact_lock($1, $2)", *DROPPING):
            return False
        await conn.execute(
            "SELECT drop_chunks('readings', older_than => $2::timestamptz,"
            " newer_than => $1::timestamptz)",
            *(period.start, period.end),
        )
    await conn.execute("UPDATE retention SET sweep_from = NULL, sweep_to = NULL")
    return True


async def prune_rejections(conn: Connection, before: datetime) -> None:
    await conn.execute(
        "DELETE FROM rejections WHERE id = ANY(ARRAY("
        "SELECT id FROM rejections WHERE received_at < $1 ORDER BY received_at LIMIT $2))",
        *(before, _REJECTIONS_PER_STEP),
    )


async def search_kept(conn: Connection, page: Page, site_id: int, window: Period) -> list[Row]:
    return rows(
        await conn.fetch(
            """
            SELECT ts, p_kw, q_kvar, e_kwh, gen_kw FROM kept_readings
            WHERE ($1::timestamptz IS NULL OR ts > $1) AND site_id = $3 AND ts >= $4 AND ts < $5
            ORDER BY ts LIMIT $2
            """,
            *(page.after, page.fetch, site_id, window.start, window.end),
        )
    )


async def use_compression(conn: Connection) -> None:
    """Have TimescaleDB compress old chunks, if its edition can and nobody has set that up."""
    can = await conn.fetchval(
        r"""
        SELECT current_setting('timescaledb.license', true) = 'timescale'
           AND string_to_array(substring(extversion FROM '^\d+\.\d+'), '.')::int[] >= $1
        FROM pg_extension WHERE extname = 'timescaledb'
        """,
        _COMPRESSES_FROM,
    )
    if can and await conn.fetchval(
        "SELECT NOT compression_enabled FROM timescaledb_information.hypertables"
        " WHERE hypertable_name = 'readings' AND hypertable_schema = current_schema()"
    ):
        await conn.execute(
            """
            ALTER TABLE readings SET (timescaledb.compress,
                timescaledb.compress_segmentby = 'site_id', timescaledb.compress_orderby = 'ts');
            SELECT add_compression_policy('readings', compress_after => interval '2 days');
            """
        )
