"""Reported energy and K, and a site's consumption from all of its sources."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from gateway.rules.metering import Consumption, Energy, MeterReading, Source, resolve
from gateway.rules.periods import HOUR, Period, ceil, floor
from gateway.store import energy_changes
from gateway.store.database import Connection, Page, Row, rows
from gateway.store.energy_changes import Change

_COPY_SECONDS = 3600
_COPY_ROWS = 2000  # written between two turns of the event loop


async def add_file(
    conn: Connection,
    curves: Mapping[int, Iterable[tuple[int, int, str, int]]],
    now: datetime,
    upload_id: int,
    on_rows: Callable[[int], None],
    *,
    fiscal: bool,
) -> None:
    """Take each site's Unix start and end, kWh and estimated flag. Tell how many rows are sent."""
    batch = await conn.fetchval("SELECT nextval('meter_reading_batches')")
    time = lru_cache(maxsize=1 << 16)(lambda at: datetime.fromtimestamp(at, UTC).isoformat())
    changes: list[Change] = []

    async def blocks() -> AsyncIterator[bytes]:
        sent = 0
        for site_id, curve in curves.items():
            same = f"{now.isoformat()}\t{batch}\t{upload_id}\t{site_id}\t{fiscal}"
            readings = iter(curve)
            while block := list(islice(readings, _COPY_ROWS)):
                lines = [
                    f"{time(start)}\t{time(end)}\t{same}\t{estimated}\t{kwh}\n"
                    for start, end, kwh, estimated in block
                ]
                yield "".join(lines).encode()
                first, last = (datetime.fromtimestamp(pick(block)[0], UTC) for pick in (min, max))
                changes.append(Change(site_id, first, last))
                on_rows(sent := sent + len(block))
                await asyncio.sleep(0)

    await conn.copy_to_table("meter_readings", source=blocks(), timeout=_COPY_SECONDS)
    await energy_changes.note(conn, changes)


async def sites_loaded_from(
    conn: Connection, upload_ids: Sequence[int], site_ids: Sequence[int], span: Period
) -> set[int]:
    found = await conn.fetch(
        """
        SELECT id FROM unnest($2::int[]) AS id WHERE EXISTS (
            SELECT FROM meter_readings
            WHERE site_id = id AND upload_id = ANY($1) AND start_at >= $3 AND start_at < $4)
        """,
        *(upload_ids, site_ids, span.start, span.end),
    )
    return {row["id"] for row in found}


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
    await energy_changes.note(conn, [Change(site_id, start, start) for site_id, start in added])
    return len(added)


async def received(
    conn: Connection, site_ids: Sequence[int], window: Period
) -> dict[tuple[int, bool], list[MeterReading]]:
    """The readings that start in a window, in order of receipt: by site, and whether fiscal."""
    readings = defaultdict(list)
    for site_id, fiscal, start, end, kwh, estimated in await conn.fetch(
        """
        SELECT site_id, fiscal, start_at, end_at, kwh, estimated FROM meter_readings
        WHERE site_id = ANY($1) AND start_at >= $2 AND start_at < $3 ORDER BY batch
        """,
        *(site_ids, window.start, window.end),
    ):
        readings[site_id, fiscal].append(MeterReading(Period(start, end), kwh, estimated))
    return readings


async def consumption(
    conn: Connection, site_ids: Sequence[int], periods: Sequence[Period]
) -> dict[int, Consumption]:
    """What is known of each site in the clock hours that the periods touch."""
    reported: dict[tuple[int, bool], list[MeterReading]] = defaultdict(list)
    measured: dict[int, dict[datetime, Energy]] = defaultdict(dict)
    for period in periods:
        bounds = (site_ids, floor(period.start, HOUR), ceil(period.end, HOUR))
        for key, found in (await received(conn, site_ids, Period(*bounds[1:]))).items():
            reported[key] += found
        # As arrays of text, which decode several times faster than a row for each figure.
        for start, source_name, ids, figures in await conn.fetch(
            """
            SELECT start_at, source, array_agg(site_id), array_agg(kwh::text) FROM quarter_hours
            WHERE site_id = ANY($1) AND start_at >= $2 AND start_at < $3 AND kwh IS NOT NULL
            GROUP BY start_at, source
            """,
            *bounds,
        ):
            source = Source(source_name)
            for site_id, kwh in zip(ids, figures, strict=True):
                measured[site_id][start] = Energy(Decimal(kwh), source)
    reporting = {site_id for site_id, _ in reported}
    return {
        site_id: resolve(reported[site_id, True], reported[site_id, False], measured[site_id])
        if site_id in reporting
        else Consumption(measured[site_id])
        for site_id in site_ids
    }


async def search(conn: Connection, page: Page, site_id: int, window: Period) -> list[Row]:
    """Every reading received, the replaced ones too. The key is start, batch and end."""
    start, batch, end = page.after or (window.start, 0, window.start)
    return rows(
        await conn.fetch(
            """
            SELECT *, start_at AS start, end_at AS end FROM meter_readings
            WHERE (start_at, batch, end_at) > ($1, $2, $3) AND site_id = $5
              AND start_at >= $6 AND start_at < $7
            ORDER BY start_at, batch, end_at LIMIT $4
            """,
            *(start, batch, end, page.fetch, site_id, window.start, window.end),
        )
    )


async def add_k(
    conn: Connection, k: Mapping[datetime, Decimal], now: datetime, *, estimated: bool
) -> None:
    await conn.execute(
        """
        INSERT INTO k_factors (start_at, k, estimated, received_at)
        SELECT *, $3, $4 FROM unnest($1::timestamptz[], $2::numeric[])
        """,
        *(list(k), list(k.values()), estimated, now),
    )


async def k_in_force(conn: Connection, window: Period, page: Page | None = None) -> list[Row]:
    """Each quarter-hour's latest K. An estimate never replaces a real one."""
    return rows(
        await conn.fetch(
            """
            SELECT DISTINCT ON (start_at) start_at AS start, start_at + interval '15 min' AS end,
                   k, estimated, received_at
            FROM k_factors
            WHERE ($1::timestamptz IS NULL OR start_at > $1) AND start_at >= $3 AND start_at < $4
            ORDER BY start_at, estimated, id DESC LIMIT $2
            """,
            *((page.after, page.fetch) if page else (None, None)),
            *(window.start, window.end),
        )
    )
