"""Meter readings as they were received."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from asyncpg import Range

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import QUARTER, Period, clock_hours
from gateway.metering.rules.meter_readings import Edition, MeterReading, Received, not_superseded

# Unix start and end, kWh as text, and whether it is estimated. An empty kWh disowns the period.
FileReading = tuple[int, int, str, int]

# The reading `m` was loaded for a CUPS that staff have since replaced or rejected.
_IS_DISOWNED = """EXISTS (
    SELECT FROM disowned_readings d WHERE d.site_id = m.site_id AND m.fiscal
      AND m.batch <= d.last_batch AND d.start_at <= m.start_at AND m.start_at < d.end_at)"""
IN_FORCE = f"""(
    SELECT * FROM meter_readings m WHERE NOT {_IS_DISOWNED}
      AND (upload_id IS NULL OR upload_id NOT IN (SELECT upload_id FROM annulments)))"""

_COPY_SECONDS = 3600
_COPY_ROWS = 500  # written between two turns of the event loop
_period = lru_cache(maxsize=1 << 13)(Period)


async def add_file(
    conn: Connection,
    curves: Iterable[tuple[int, Edition | None, Iterable[FileReading]]],
    now: datetime,
    upload_id: int,
    on_rows: Callable[[int], None],
    *,
    fiscal: bool,
) -> None:
    """Store a file's curves, each of one site and edition. `on_rows` hears how many are sent."""
    time = lru_cache(maxsize=1 << 13)(lambda at: datetime.fromtimestamp(at, UTC).isoformat())
    curves = list(curves)
    batches = {each: await _new_batch(conn, each) for each in {each for _, each, _ in curves}}

    async def blocks() -> AsyncIterator[bytes]:
        sent = 0
        for site_id, edition, curve in curves:
            same = f"{now.isoformat()}\t{batches[edition]}\t{upload_id}\t{site_id}\t{fiscal}"
            readings = iter(curve)
            while block := list(islice(readings, _COPY_ROWS)):
                lines = [
                    f"{time(start)}\t{time(end)}\t{same}\t{estimated}\t{kwh}\n"
                    for start, end, kwh, estimated in block
                ]
                yield "".join(lines).encode()
                on_rows(sent := sent + len(block))
                await asyncio.sleep(0)

    await conn.copy_to_table("meter_readings", source=blocks(), null="", timeout=_COPY_SECONDS)


async def _new_batch(conn: Connection, edition: Edition | None) -> int:
    batch: int = await conn.fetchval("SELECT nextval('meter_reading_batches')")
    if edition:
        await conn.execute("INSERT INTO batch_editions VALUES ($1, $2, $3, $4)", batch, *edition)
    return batch


async def add_spans(conn: Connection, upload_id: int, spans: Mapping[int, Period]) -> None:
    await conn.execute(
        "INSERT INTO upload_spans"
        " SELECT $1, * FROM unnest($2::int[], $3::timestamptz[], $4::timestamptz[])",
        *(upload_id, list(spans), [s.start for s in spans.values()]),
        [span.end for span in spans.values()],
    )


async def spans_of(conn: Connection, upload_ids: Sequence[int]) -> dict[int, Period]:
    """Return, by site id, the time that these uploads have readings in."""
    found = await conn.fetch(
        "SELECT site_id, min(start_at), max(end_at) FROM upload_spans"
        " WHERE upload_id = ANY($1) GROUP BY site_id",
        upload_ids,
    )
    return {site_id: Period(start, end) for site_id, start, end in found}


async def highest_contracted_kw(conn: Connection, site_ids: Sequence[int]) -> dict[int, Decimal]:
    """Return each site's highest power ever, so that a cut makes no real reading impossible."""
    found = await conn.fetch(
        "SELECT id, max(kw) FROM sites JOIN site_versions USING (code), unnest(contracted_kw) AS kw"
        " WHERE id = ANY($1) GROUP BY id",
        site_ids,
    )
    return {row[0]: row[1] for row in found}


async def add_records(
    conn: Connection, records: Sequence[tuple[int, MeterReading]], now: datetime
) -> int:
    """Store records sent as messages, and count the new ones. The first for a period stays."""
    added = await conn.fetch(
        """
        INSERT INTO meter_readings
            (site_id, start_at, end_at, kwh, received_at, batch, fiscal, estimated)
        SELECT *, $5, (SELECT nextval('meter_reading_batches')), false, false
        FROM unnest($1::int[], $2::timestamptz[], $3::timestamptz[], $4::numeric[])
        ON CONFLICT DO NOTHING RETURNING site_id, start_at
        """,
        *zip(*((site, r.period.start, r.period.end, r.kwh) for site, r in records), strict=True),
        now,
    )
    return len(added)


async def records_in(
    conn: Connection, quarters: Collection[tuple[int, datetime]]
) -> list[tuple[int, Period, Decimal]]:
    """Return the records that came as messages, for quarter-hours given by site and start."""
    site_ids, starts = zip(*quarters, strict=True)
    found = await conn.fetch(
        """
        SELECT id, r.* FROM unnest($1::int[], $2::timestamptz[]) AS q (id, start), LATERAL (
            SELECT start_at, end_at, kwh FROM meter_readings
            WHERE site_id = id AND upload_id IS NULL AND start_at >= $3 AND start_at < $4
              AND start_at >= start AND start_at < start + interval '15 min' OFFSET 0) r
        """,
        *(site_ids, starts, min(starts), max(starts) + QUARTER),
    )
    return [(site_id, Period(start, end), kwh) for site_id, start, end, kwh in found]


async def in_force(
    conn: Connection, site_ids: Sequence[int], window: Period, *, fiscal: bool
) -> dict[int, list[Received]]:
    """Return, by site, the readings in force that start in a window, in order of receipt."""
    found = await conn.fetch(
        f"""
        SELECT site_id, start_at, end_at, kwh::text, estimated, upload_id, name, issued, version
        FROM {IN_FORCE} m LEFT JOIN batch_editions USING (batch)
        WHERE site_id = ANY($1) AND start_at >= $2 AND start_at < $3 AND fiscal = $4 ORDER BY batch
        """,
        *(site_ids, window.start, window.end, fiscal),
    )
    readings = defaultdict(list)
    for site_id, start, end, kwh, estimated, upload_id, name, issued, version in found:
        edition = name and Edition(name, issued, version)
        readings[site_id].append(
            Received(_period(start, end), kwh and Decimal(kwh), estimated, upload_id, edition)
        )
    return readings


async def received(
    conn: Connection, site_ids: Sequence[int], window: Period
) -> dict[tuple[int, bool], list[MeterReading]]:
    """Return the readings that stand in a window's clock hours, by site and whether fiscal."""
    hours = clock_hours(window)
    return {
        (site_id, fiscal): [
            MeterReading(r.period, r.kwh, r.estimated)
            for r in not_superseded(found)
            if r.kwh is not None
        ]
        for fiscal in (True, False)
        for site_id, found in (await in_force(conn, site_ids, hours, fiscal=fiscal)).items()
    }


async def search(
    conn: Connection, page: Page, site_id: int, window: Period, fiscal_in: Sequence[Period] | None
) -> list[Row]:
    """Return every reading, replaced and annulled ones too. The key is start, batch and end.

    With `fiscal_in`, fiscal ones are given only in those periods, and only if they are the site's.
    """
    start, batch, end = page.after or (window.start, 0, window.start)
    found = await conn.fetch(
        f"""
        SELECT *, start_at AS start, end_at AS end,
               annulled_at IS NOT NULL OR {_IS_DISOWNED} AS annulled
        FROM meter_readings m LEFT JOIN annulments USING (upload_id)
        WHERE (start_at, batch, end_at) > ($1, $2, $3) AND site_id = $5
          AND start_at >= $6 AND start_at < $7 AND kwh IS NOT NULL
          AND (NOT fiscal OR $8::tstzrange[] IS NULL
               OR start_at <@ ANY($8) AND NOT {_IS_DISOWNED})
        ORDER BY start_at, batch, end_at LIMIT $4
        """,
        *(start, batch, end, page.fetch, site_id, window.start, window.end),
        None if fiscal_in is None else [Range(each.start, each.end) for each in fiscal_in],
    )
    return rows(found)
