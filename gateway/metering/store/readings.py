"""Storing and reading raw readings. Only `packing` and `expiry` also name their tables.

A reading is in exactly one of `fresh_readings`, `late_readings` and `packed_readings`.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from math import inf

import asyncpg

from gateway.core.database.connections import Connection, Page, Row, array_text, rows
from gateway.core.periods import HOUR, Period, floor
from gateway.metering.rules.plausibility import Values
from gateway.metering.rules.telemetry import NOISE_SHARE, Readings
from gateway.metering.store import site_ranges

# ts, p_kw, q_kvar, e_kwh, gen_kw, site_id
ReadingRow = tuple[datetime, float | None, float | None, float | None, float | None, int]
_COLUMNS = ("ts", "p_kw", "q_kvar", "e_kwh", "gen_kw", "site_id")
COLUMNS = ", ".join(_COLUMNS)
_UNNESTED = """unnest($1::text::timestamptz[], $2::text::float8[], $3::text::float8[],
                      $4::text::float8[], $5::text::float8[], $6::text::int[])"""

_INSTANT = timedelta(microseconds=1)
_PAST = timedelta(days=1)
_RAW_PAST = timedelta(hours=2)  # read too, since a backlog is rolled up from its end


def _of_site(
    site_id: str, start: str, end: str, where: str = "true", *, newest_first: bool = False
) -> str:
    """Return SQL for a site's readings from `start` to before `end`, in order, packed or not.

    Its settled readings are all older than its fresh ones, so those need no sort. They are those
    of `fresh_readings`, by a cheaper test.
    """
    order = "ORDER BY ts DESC" if newest_first else "ORDER BY ts"
    settled = f"""(
        SELECT {COLUMNS} FROM settled_readings({site_id}, {start}, {end})
        WHERE {start} < (SELECT settled_to FROM packing) AND {where} {order})"""
    fresh = f"""(
        SELECT {COLUMNS} FROM readings
        WHERE site_id = {site_id} AND ts >= {start} AND ts < {end} AND {where}
          AND CASE WHEN {site_id} > (SELECT swept_site_id FROM packing) THEN true
                   ELSE ts >= (SELECT sweep_to FROM packing) END {order})"""
    first, second = (fresh, settled) if newest_first else (settled, fresh)
    return f"({first} UNION ALL {second} OFFSET 0)"


def latest(site_id: str, start: str, end: str, where: str) -> str:
    """Return SQL for a site's last reading that meets `where`, from `start` to before `end`."""
    return f"(SELECT * FROM {_of_site(site_id, start, end, where, newest_first=True)} r LIMIT 1)"


# Null if the site has shown nothing, and is not known to have been at rest for an hour.
_PEAK_OF_THE_DAY_BEFORE = f"""(
    SELECT max(kw) FROM (
        SELECT ts, p_kw AS kw FROM {_of_site("s.id", "$5", "$2")} recent
        UNION ALL
        SELECT start_at, kwh * 4 FROM quarter_hours
        WHERE site_id = s.id AND start_at >= $6 AND start_at < $2) past
    HAVING max(kw) > 0 OR min(ts) <= $2 - interval '1 hour')"""


async def add_if_all_new(
    conn: Connection, readings: Sequence[ReadingRow], relayed: Collection[int], now: datetime
) -> bool:
    """Store readings far more cheaply than `add`, or store none if one is a repeat."""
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
        *(array_text([row[5] for row in readings]), array_text([row[0] for row in readings])),
        *(array_text(relayed), now),
    )
    return True


async def add(
    conn: Connection,
    readings: Sequence[ReadingRow],
    relayed: Collection[int],
    now: datetime,
    *,
    late: bool,
) -> int:
    """Store readings, and log and count the new ones. The first for a site and time stays.

    Here and below, `late` readings are those that `packing.hold` says a sweep has passed.
    """
    if late:
        known = await _settled_values(conn, readings)
        if not (readings := [row for row in readings if (row[5], row[0]) not in known]):
            return 0
    stored = await conn.fetchval(
        f"""
        WITH new AS (
            INSERT INTO {_table(late=late)} ({COLUMNS}) SELECT * FROM {_UNNESTED}
            ON CONFLICT DO NOTHING RETURNING site_id, ts
        )
        INSERT INTO arrivals (items, site_ids, ends, relayed, received_at)
        SELECT count(*), array_agg(site_id), array_agg(ts), $7::text::int[], $8
        FROM new HAVING count(*) > 0
        RETURNING items
        """,
        *map(array_text, zip(*readings, strict=True)),
        *(array_text(relayed), now),
    )
    return int(stored or 0)


def _table(*, late: bool) -> str:
    return "late_readings" if late else "readings"


async def _settled_values(
    conn: Connection, readings: Sequence[ReadingRow]
) -> dict[tuple[int, datetime], Values]:
    """Return what is stored for late readings' sites and times. A packed hour is read once."""
    found = await conn.fetch(
        """
        SELECT r.* FROM (
            SELECT site_id, min(ts) AS first, max(ts) AS last
            FROM unnest($1::text::int[], $2::text::timestamptz[]) AS new (site_id, ts)
            GROUP BY site_id, date_bin('1 hour', ts, 'epoch')) h,
        settled_readings(h.site_id, first, last + interval '1 microsecond') r
        WHERE (r.site_id, r.ts) IN (SELECT * FROM unnest($1::text::int[], $2::text::timestamptz[]))
              IS TRUE  -- which makes it a hashed test, whatever the planner expects of a join
        """,
        *(array_text([row[5] for row in readings]), array_text([row[0] for row in readings])),
    )
    return {(site_id, ts): tuple(values) for ts, *values, site_id in found}


async def differing(
    conn: Connection, readings: Sequence[ReadingRow], *, late: bool
) -> list[tuple[ReadingRow, Values]]:
    """Return, in order, the readings that may add to the stored one or contradict it, with it."""
    if late:
        known = await _settled_values(conn, readings)
        pairs = ((row, known.get((row[5], row[0]))) for row in readings)
        return [(row, values) for row, values in pairs if values and values != row[1:5]]
    times = [row[0] for row in readings]
    found = await conn.fetch(
        f"""
        SELECT place, old.* FROM {_UNNESTED} WITH ORDINALITY AS new ({COLUMNS}, place),
        LATERAL (SELECT p_kw, q_kvar, e_kwh, gen_kw FROM readings
                 WHERE site_id = new.site_id AND ts = new.ts AND ts BETWEEN $7 AND $8 LIMIT 1) old
        WHERE (coalesce(new.p_kw, old.p_kw), coalesce(new.q_kvar, old.q_kvar),
               coalesce(new.e_kwh, old.e_kwh), coalesce(new.gen_kw, old.gen_kw))
              IS DISTINCT FROM (old.p_kw, old.q_kvar, old.e_kwh, old.gen_kw)
        ORDER BY place
        """,
        *map(array_text, zip(*readings, strict=True)),
        *(min(times), max(times)),
    )
    return [(readings[place - 1], tuple(values)) for place, *values in found]


async def fill(
    conn: Connection, values: Mapping[tuple[int, datetime], Values], *, late: bool
) -> None:
    """Fill the empty fields of stored readings, given by site and time."""
    if late:
        await _unpack(conn, values)
    readings = [(ts, *each, site_id) for (site_id, ts), each in values.items()]
    await conn.execute(
        f"""
        INSERT INTO {_table(late=late)} AS old ({COLUMNS}) SELECT * FROM {_UNNESTED}
        ON CONFLICT (site_id, ts) DO UPDATE SET (p_kw, q_kvar, e_kwh, gen_kw) = (
            coalesce(old.p_kw, excluded.p_kw), coalesce(old.q_kvar, excluded.q_kvar),
            coalesce(old.e_kwh, excluded.e_kwh), coalesce(old.gen_kw, excluded.gen_kw))
        """,
        *map(array_text, zip(*readings, strict=True)),
    )


async def _unpack(conn: Connection, keys: Collection[tuple[int, datetime]]) -> None:
    """Make late readings of the packed hours that hold these. They are soon packed again."""
    await conn.executemany(
        f"""
        WITH gone AS (DELETE FROM packed_readings WHERE site_id = $1 AND hour = $2 RETURNING 1)
        INSERT INTO late_readings ({COLUMNS}) SELECT {COLUMNS} FROM unpacked_readings
        WHERE site_id = $1 AND hour = $2 AND EXISTS (TABLE gone)
        """,
        sorted({(site_id, floor(ts, HOUR)) for site_id, ts in keys}),
    )


async def around(
    conn: Connection, site_ids: Sequence[int], period: Period, reach: timedelta
) -> dict[int, tuple[Readings, Decimal | None]]:
    """Return each site's readings in and near a period, with its highest power.

    Its generation and its past are looked up only where the readings need explaining.
    """
    found = await conn.fetch(
        f"""
        SELECT s.id, highest_kw, r.offsets, r.p_kw, r.e_kwh,
               CASE WHEN r.lowest_kw > 0 THEN 0
                    ELSE greatest({site_ranges.generation_kw("$2")}, r.gen_kw, 0) END,
               CASE WHEN r.peak_kw > highest_kw * {NOISE_SHARE} THEN r.peak_kw
                    ELSE {_PEAK_OF_THE_DAY_BEFORE} END
        FROM sites s, LATERAL (SELECT {site_ranges.HIGHEST_KW} AS highest_kw OFFSET 0) v, LATERAL (
            SELECT array_agg((date_part('epoch', ts - $2) * 1e6)::bigint) AS offsets,
                   array_agg(p_kw) AS p_kw, array_agg(e_kwh) AS e_kwh,
                   min(p_kw) AS lowest_kw, max(gen_kw) AS gen_kw,
                   coalesce(max(p_kw), (max(e_kwh) - min(e_kwh)) * 4) AS peak_kw
            FROM {_of_site("s.id", "$3", "$4")} in_order) r
        WHERE s.id = ANY($1) AND r.offsets IS NOT NULL
        """,
        *(site_ids, period.start, period.start - reach, period.end + reach + _INSTANT),
        *(period.start - _RAW_PAST, period.start - _PAST),
    )
    return {site_id: (Readings(*columns), kw) for site_id, kw, *columns in found}


async def power_around(
    conn: Connection, site_ids: Sequence[int], period: Period, reach: timedelta, kw: str
) -> dict[int, Readings]:
    """Return readings as `around` does, with no counter, and with the SQL `kw` as their power."""
    found = await conn.fetch(
        f"""
        SELECT id, array_agg((date_part('epoch', ts - $2) * 1e6)::bigint ORDER BY ts),
               array_agg({kw} ORDER BY ts)
        FROM (SELECT DISTINCT unnest($1::int[]) AS id) s, LATERAL {_of_site("s.id", "$3", "$4")} r
        GROUP BY id
        """,
        *(site_ids, period.start, period.start - reach, period.end + reach + _INSTANT),
    )
    return {site_id: Readings(at, each, [None] * len(at), inf) for site_id, at, each in found}


async def power_offsets_us(
    conn: Connection, site_ids: Collection[int], period: Period
) -> dict[int, list[int]]:
    """Return when each site's readings of active power were taken, in order."""
    found = await conn.fetch(
        f"""
        SELECT id, array_agg((date_part('epoch', ts - $2) * 1e6)::bigint ORDER BY ts)
        FROM (SELECT DISTINCT unnest($1::int[]) AS id) s,
             LATERAL {_of_site("s.id", "$2", "$3", "p_kw IS NOT NULL")} r
        GROUP BY id
        """,
        *(site_ids, period.start, period.end),
    )
    return {row[0]: row[1] for row in found}


async def search(conn: Connection, page: Page, site_id: int, window: Period) -> list[Row]:
    """Return a page of a site's readings, unpacking only the hours that it needs."""
    start = max(window.start, page.after + _INSTANT) if page.after else window.start
    end = await conn.fetchval(
        """
        SELECT hour + interval '1 hour' FROM (
            SELECT hour, sum(readings) OVER (ORDER BY hour) AS so_far FROM packed_readings
            WHERE site_id = $1 AND hour >= $2 ORDER BY hour) hours
        WHERE so_far >= $3 LIMIT 1
        """,
        *(site_id, start, page.fetch),
    )
    found = await conn.fetch(
        f"""
        SELECT ts, p_kw, q_kvar, e_kwh, gen_kw FROM {_of_site("$1", "$2", "$3")} r LIMIT $4
        """,
        *(site_id, start, min(end or window.end, window.end), page.fetch),
    )
    return rows(found)


async def latest_power(conn: Connection, site_id: int, window: Period) -> list[Row]:
    """Return a window's last thousand readings of active power, in order of time."""
    last = _of_site("$1", "$2", "$3", "p_kw IS NOT NULL", newest_first=True)
    found = await conn.fetch(
        f"SELECT ts, p_kw FROM {last} r LIMIT 1000", site_id, window.start, window.end
    )
    return rows(found[::-1])
