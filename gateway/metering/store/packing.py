"""Moving settled readings into `packed_readings`, and giving their space back.

A sweep takes a period of `readings` site by site. A chunk's rows are never deleted, which would
write each of its pages once for every site on it: `fresh_readings` hides them until it is dropped.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.core.database.connections import Connection
from gateway.core.periods import ALWAYS, HOUR, Period, floor
from gateway.metering.store.readings import COLUMNS, ReadingRow

# The two advisory locks of `hold_packing`: every writer shares one, and late writers the other.
_LOCK = 0x52454C40
_ALL_WRITERS, _LATE_WRITERS = 0, 1

_LAST_SITE_ID = 2**31 - 1
_READINGS_PER_STEP = 15_000
_SITES_PER_STEP = 60
_SITES_LOOKED_AT = 2000
_WORTH_FREEING_BYTES = 100_000
_PLAIN_PERIOD = timedelta(hours=6)

_HOUR = "date_bin('1 hour', ts, timestamptz 'epoch')"
_CHUNKS = """
    SELECT range_start, range_end FROM timescaledb_information.chunks
    WHERE hypertable_name = 'readings' AND hypertable_schema = current_schema()
"""
_IN_STEP = "site_id = ANY($1) AND ts >= $2 AND ts < $3"
_TAKEN = f"DELETE FROM {{table}} WHERE {_IN_STEP} RETURNING {COLUMNS}"
# No snapshot holds on to a table that is dropped or truncated. So that waits until every session's
# snapshot is newer than the last step, which is the transaction that last wrote `packing`.
_IS_SEEN_BY_ALL = """
    SELECT NOT EXISTS (
        SELECT FROM pg_stat_activity, packing
        WHERE datname = current_database() AND usesysid IS NOT NULL AND pid <> pg_backend_pid()
          AND age(backend_xmin) >= age(packing.xmin))
"""
_SERIES = {
    "ts": "date_part('epoch', ts - hour)",
    "p": "p_kw",
    "q": "q_kvar",
    "e": "e_kwh",
    "gen": "gen_kw",
}
_PACKED = ", ".join(f"{name}_{part}" for name in _SERIES for part in ("base", "scale", "codes"))
_GATHERED = ", ".join(
    f"CASE WHEN count({value}) > 0 THEN array_agg({value}) END AS {name}_series"
    for name, value in _SERIES.items()
)


class State(NamedTuple):
    packed_to: datetime
    sweep: Period | None
    swept_site_id: int

    @property
    def is_swept(self) -> bool:
        return self.swept_site_id == _LAST_SITE_ID

    def split_late(
        self, readings: Sequence[ReadingRow]
    ) -> tuple[list[ReadingRow], list[ReadingRow]]:
        """Split readings, in order, into those that a sweep is still to reach and the late."""
        packed_to, sweep, swept_site_id = self
        swept_to = max(packed_to, sweep.end) if sweep else packed_to
        fresh: list[ReadingRow] = []
        late: list[ReadingRow] = []
        for row in readings:
            is_late = row[0] < (swept_to if row[5] <= swept_site_id else packed_to)
            (late if is_late else fresh).append(row)
        return fresh, late


async def _state(conn: Connection, source: str, *arguments: object) -> State | None:
    row = await conn.fetchrow(
        f"SELECT packed_to, sweep_from, sweep_to, swept_site_id FROM {source}", *arguments
    )
    if row is None:
        return None
    return State(row[0] or ALWAYS.start, row[1] and Period(row[1], row[2]), row[3])


async def state(conn: Connection) -> State:
    found = await _state(conn, "packing")
    assert found is not None
    return found


async def hold(conn: Connection, oldest: datetime) -> State | None:
    """Hold the sweep's state until the commit, to store readings. None if none can be late."""
    return await _state(conn, "hold_packing($1, $2)", _LOCK, oldest)


async def never_wait_long(conn: Connection) -> None:
    """Limit this transaction's waits for locks, since ingest may queue behind them."""
    await conn.execute("SET LOCAL lock_timeout = '250ms'")


async def exclude_late_writers(conn: Connection) -> None:
    await conn.execute("SELECT pg_advisory_xact_lock($1, $2)", _LOCK, _LATE_WRITERS)


async def is_ingest_writing(conn: Connection) -> bool:
    return bool(
        await conn.fetchval(
            """
            SELECT true FROM pg_locks JOIN pg_database d ON d.oid = database
            WHERE locktype = 'advisory' AND classid = $1 AND objid = $2 AND mode = 'ShareLock'
              AND datname = current_database() LIMIT 1
            """,
            *(_LOCK, _ALL_WRITERS),
        )
    )


async def time_packed(conn: Connection, before: State, after: State) -> timedelta:
    """Return a sweep's period, times the share of the sites that it passed between two states."""
    if after.sweep is None or after.sweep != before.sweep or after.is_swept:
        return timedelta()
    sites: int = await conn.fetchval("SELECT coalesce(max(id), 1) FROM sites")
    length = min(after.sweep.length, _PLAIN_PERIOD)
    return length * (after.swept_site_id - before.swept_site_id) / sites


async def _is_chunked(conn: Connection) -> bool:
    return await conn.fetchval(
        "SELECT to_regclass('timescaledb_information.hypertables') IS NOT NULL"
    ) and bool(
        await conn.fetchval(
            "SELECT true FROM timescaledb_information.hypertables"
            " WHERE hypertable_name = 'readings' AND hypertable_schema = current_schema()"
        )
    )


async def _is_a_chunk(conn: Connection, period: Period) -> bool:
    """Say whether a period is a chunk: not on a plain table, nor if its sweep began on one."""
    query = f"{_CHUNKS} AND range_start = $1 AND range_end = $2"
    return await _is_chunked(conn) and bool(await conn.fetch(query, period.start, period.end))


async def oldest(conn: Connection) -> Period | None:
    """Return the next sweep's period: the oldest chunk, or a plain table's oldest six hours."""
    if await _is_chunked(conn):
        chunk = await conn.fetchrow(f"{_CHUNKS} ORDER BY range_start LIMIT 1")
        return Period(*chunk) if chunk else None
    first = await conn.fetchval(
        "SELECT min((SELECT min(ts) FROM readings WHERE site_id = s.id)) FROM sites s"
    )
    start = first and floor(first, _PLAIN_PERIOD)
    return Period(start, start + _PLAIN_PERIOD) if start else None


async def begin_sweep(conn: Connection, period: Period) -> None:
    """Begin a sweep of what `oldest` gave, or of anything older that a writer has added since."""
    await conn.execute("SELECT pg_advisory_xact_lock($1, $2)", _LOCK, _ALL_WRITERS)
    if await _is_chunked(conn):
        period = await oldest(conn) or period
    else:  # looking again would keep writers waiting
        period = Period(ALWAYS.start, period.end)
    await conn.execute(
        "UPDATE packing SET packed_to = greatest(packed_to, $1), sweep_from = $1, sweep_to = $2",
        *(period.start, period.end),
    )


async def sweep_some(conn: Connection, period: Period, after_site_id: int) -> int:
    """Pack the next few sites' readings, and count them."""
    await exclude_late_writers(conn)
    ahead = await conn.fetchval(
        "SELECT ARRAY(SELECT id FROM sites WHERE id > $1 ORDER BY id LIMIT $2)",
        *(after_site_id, _SITES_LOOKED_AT),
    )
    counts = await conn.fetch(
        """
        SELECT id, count(*) FROM (
            SELECT id FROM unnest($1::int[]) AS id, LATERAL (
                SELECT FROM readings WHERE site_id = id AND ts >= $2 AND ts < $3 OFFSET 0) r
            LIMIT $4) first
        GROUP BY id ORDER BY id LIMIT $5
        """,
        *(ahead, period.start, period.end, _READINGS_PER_STEP, _SITES_PER_STEP),
    )
    site_ids = [row[0] for row in counts]
    if len(counts) == _SITES_PER_STEP or sum(row[1] for row in counts) == _READINGS_PER_STEP:
        reached = site_ids[-1]
    else:
        reached = ahead[-1] if len(ahead) == _SITES_LOOKED_AT else _LAST_SITE_ID
    await conn.execute("UPDATE packing SET swept_site_id = $1", reached)
    if not site_ids:
        return 0
    taken = _TAKEN.format(table="readings")
    if await _is_a_chunk(conn, period):
        taken = f"SELECT {COLUMNS} FROM readings WHERE {_IN_STEP}"
    return await _pack(conn, taken, site_ids, period)


async def merge_some_late(conn: Connection, settled: datetime) -> int:
    """Add the late readings of a few sites' hour to what is packed, and count them."""
    hour = await conn.fetchval(f"SELECT min({_HOUR}) FROM late_readings")
    if hour is None or hour + HOUR > settled:
        return 0
    await exclude_late_writers(conn)
    site_ids = await conn.fetchval(
        f"""
        SELECT ARRAY(SELECT DISTINCT site_id FROM (
            SELECT site_id FROM late_readings WHERE {_HOUR} = $1 ORDER BY site_id LIMIT $2) first
        ORDER BY site_id LIMIT $3)
        """,
        *(hour, _READINGS_PER_STEP, _SITES_PER_STEP),
    )
    # For `_IS_SEEN_BY_ALL`. A sweep's end does the same, and must not be put off.
    await conn.execute("UPDATE packing SET singleton = true WHERE sweep_to IS NULL")
    taken = _TAKEN.format(table="late_readings")
    return await _pack(conn, taken, site_ids, Period(hour, hour + HOUR))


async def _pack(conn: Connection, taken: str, site_ids: Sequence[int], period: Period) -> int:
    """Pack the readings that `taken` gives, with those of their hours that are packed already."""
    await conn.execute("SET LOCAL enable_seqscan = off")  # a table may be far from its statistics
    count: int = await conn.fetchval(
        f"""
        WITH taken AS MATERIALIZED ({taken}), hours AS (
            SELECT site_id, hour, count(*) AS readings, {_GATHERED} FROM (
                SELECT {COLUMNS}, {_HOUR} AS hour FROM taken
                UNION ALL
                SELECT old.* FROM (SELECT DISTINCT site_id, {_HOUR} AS hour FROM taken) h, LATERAL (
                    SELECT {COLUMNS}, hour FROM unpacked_readings
                    WHERE site_id = h.site_id AND hour = h.hour OFFSET 0) old
            ) together GROUP BY site_id, hour
        ), packed AS (
            INSERT INTO packed_readings (site_id, hour, readings, {_PACKED})
            SELECT site_id, hour, readings, {", ".join(f"{name}.*" for name in _SERIES)}
            FROM hours, {", ".join(f"pack_values({name}_series) {name}" for name in _SERIES)}
            ON CONFLICT (site_id, hour) DO UPDATE SET (readings, {_PACKED})
                = (excluded.readings, excluded.{_PACKED.replace(", ", ", excluded.")})
        )
        SELECT count(*) FROM taken
        """,
        *(site_ids, period.start, period.end),
    )
    return count


async def end_sweep(conn: Connection, period: Period) -> bool:
    """Drop the period's chunk, unless a reader or a backup may still look for readings in it."""
    if await _is_a_chunk(conn, period):
        if not await conn.fetchval(_IS_SEEN_BY_ALL):
            return False
        await conn.execute("SET LOCAL lock_timeout = '20ms'")  # its readers would queue behind
        await conn.execute(
            "SELECT drop_chunks('readings', older_than => $2::timestamptz,"
            " newer_than => $1::timestamptz)",
            *(period.start, period.end),
        )
    await conn.execute(
        "UPDATE packing SET packed_to = settled_to, sweep_from = NULL, sweep_to = NULL,"
        " swept_site_id = 0"
    )
    return True


async def free_emptied(conn: Connection) -> None:
    """Truncate the plain tables that packing has emptied, since a vacuum would leave their indexes.

    Call between sweeps.
    """
    for table in ["late_readings"] + ([] if await _is_chunked(conn) else ["readings"]):
        is_empty = f"SELECT NOT EXISTS (SELECT FROM {table})"
        if (
            await conn.fetchval(
                "SELECT pg_total_relation_size($1::text::regclass) > $2",
                table,
                _WORTH_FREEING_BYTES,
            )
            and await conn.fetchval(is_empty)
            and await conn.fetchval(_IS_SEEN_BY_ALL)
        ):
            await conn.execute(f"LOCK {table} NOWAIT; SET LOCAL statement_timeout = '250ms'")
            if await conn.fetchval(is_empty):
                await conn.execute(f"TRUNCATE {table}")
