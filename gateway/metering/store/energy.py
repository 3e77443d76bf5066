"""The energy that counts: worked out from meter readings as they change, and read by everyone."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from gateway.core.database.connections import Connection
from gateway.core.periods import HOUR, QUARTER, Period, clock_hours, merge
from gateway.metering.rules.meter_readings import (
    Consumption,
    Energy,
    Received,
    Rival,
    Source,
    resolve,
)
from gateway.metering.store import meter_readings, metering_changes
from gateway.metering.store.metering_changes import Consumer

Spans = Mapping[int, Period]  # by site id

_LONGEST_PIECE = timedelta(days=35)
_SITE_DAYS_PER_STEP = 500  # which bounds the memory that a long file takes
_QUARTERS_AT_ONCE = 3000  # of all sites, fetched between two turns of the event loop
_ROWS_INLINE = 2000  # more are worked out beside the event loop
_STEP_SECONDS = 3600
_COLUMNS = "start_at, upload_id, site_id, fiscal, hourly, estimated, kwh, corrected_kwh, first_kwh"
_IN_STEP = "site_id = ANY($1) AND start_at >= $2 AND start_at < $3 AND fiscal = $4"

# A file has no overlaps, so where a site has only one, of whole periods, all of it counts as it is.
_COUNT_LONE_FILES = f"""
    WITH lone AS (
        SELECT site_id FROM {meter_readings.IN_FORCE} m WHERE {_IN_STEP} GROUP BY site_id
        HAVING min(upload_id) = max(upload_id) AND bool_and(upload_id IS NOT NULL
            AND kwh IS NOT NULL AND date_bin(end_at - start_at, start_at, $2) = start_at
            AND end_at - start_at IN ('15 min', CASE WHEN $4 THEN '1 hour'::interval END) IS TRUE)
    ), counted AS (
        INSERT INTO counted_readings ({_COLUMNS})
        SELECT start_at, upload_id, site_id, fiscal, end_at - start_at = '1 hour', estimated, kwh,
               NULL, NULL
        FROM {meter_readings.IN_FORCE} m WHERE {_IN_STEP} AND site_id IN (TABLE lone))
    SELECT ARRAY(TABLE lone)
"""


async def recount(conn: Connection, spans: Spans, *, fiscal: bool) -> None:
    """Work out again what counts of some sites' readings, and tell whatever rests on it.

    For fiscal ones, the caller holds Lock.METER_FILES.
    """
    if not fiscal:
        await _lock_sites(conn, list(spans), "")
    changes = _by_span(spans)
    for span, site_ids in changes.items():
        await _recount(conn, site_ids, span, fiscal=fiscal)
    await metering_changes.note(conn, changes)


async def recount_records(conn: Connection, changes: Mapping[Period, Collection[int]]) -> None:
    """Recount records without waiting, for ingest: a site whose file is loading is deferred."""
    free = await _lock_sites(conn, list(set().union(*changes.values())), "SKIP LOCKED")
    for span, site_ids in changes.items():
        await _recount(conn, list(free.intersection(site_ids)), span, fiscal=False)
    await metering_changes.note(conn, {s: free.intersection(ids) for s, ids in changes.items()})
    if later := {span: held for span, ids in changes.items() if (held := set(ids) - free)}:
        await metering_changes.note(conn, later, [Consumer.RECORDS])


async def recount_waiting_records(conn: Connection) -> None:
    changes: dict[Period, set[int]] = defaultdict(set)
    for _, span, site_ids, *_ in await conn.fetch(metering_changes.taking(Consumer.RECORDS)):
        changes[Period(span.lower, span.upper)].update(site_ids)
    if changes:
        await recount_records(conn, changes)


async def count_everything(conn: Connection) -> None:
    """Count every reading of a database from release 0.1.0, which stored no counts."""
    found = await conn.fetch(
        """
        SELECT fiscal, date_bin('28 days', start_at, 'epoch'), array_agg(DISTINCT site_id)
        FROM meter_readings GROUP BY 1, 2
        """,
        timeout=_STEP_SECONDS,
    )
    for fiscal, start, site_ids in found:
        await _recount(conn, site_ids, Period(start, start + timedelta(days=28)), fiscal=fiscal)


async def without_effect(conn: Connection, upload_id: int) -> tuple[int, Period | None]:
    """Count the readings of an upload that others outrank, and return the time that they span."""
    ((count, start, end),) = await conn.fetch(
        """
        SELECT count(*), min(lost.start_at), max(lost.end_at) FROM upload_spans s, LATERAL (
            SELECT start_at, end_at, first_value(upload_id) OVER (
                PARTITION BY date_bin('15 min', start_at, 'epoch') ORDER BY rank DESC) AS winner
            FROM (
                SELECT start_at, end_at, NULL AS upload_id, -1 AS rank FROM meter_readings
                WHERE site_id = s.site_id AND start_at >= s.start_at AND start_at < s.end_at
                  AND upload_id = $1 AND kwh IS NOT NULL
                UNION ALL
                SELECT start_at + n * interval '15 min', NULL, upload_id, fiscal::int + hourly::int
                FROM counted_readings, generate_series(0, hourly::int * 3) AS n
                WHERE site_id = s.site_id
                  AND start_at > s.start_at - interval '1 hour' AND start_at < s.end_at) both_kinds
        ) lost
        WHERE upload_id = $1 AND lost.end_at IS NOT NULL AND winner IS DISTINCT FROM $1
        """,
        upload_id,
        timeout=_STEP_SECONDS,
    )
    return count, Period(start, end) if count else None


async def has_fiscal(conn: Connection, site_ids: Sequence[int], period: Period) -> bool:
    hours = clock_hours(period)
    found: bool = await conn.fetchval(
        f"SELECT EXISTS (SELECT FROM counted_readings WHERE {_IN_STEP})",
        *(site_ids, hours.start, hours.end, True),
    )
    return found


async def consumption(
    conn: Connection, site_ids: Sequence[int], periods: Sequence[Period]
) -> dict[int, Consumption]:
    """Return what is known of each site in the clock hours that the periods touch."""
    known = {site_id: Consumption() for site_id in site_ids}
    for span in merge(map(clock_hours, periods)):
        # As arrays of text, which decode several times faster than a row for each figure.
        for start, hourly, source, estimated, is_doubted, ids, figures, *rivals in await conn.fetch(
            """
            SELECT start_at, hourly, source, estimated, doubt IS NOT NULL, array_agg(site_id),
                   array_agg(kwh::text), array_agg(corrected_kwh::text),
                   array_agg(CASE WHEN source = 'meter' THEN reported_kwh::text END),
                   array_agg(CASE WHEN source IN ('meter', 'interval') THEN measured_kwh::text END)
            FROM site_energy WHERE site_id = ANY($1) AND start_at >= $2 AND start_at < $3
            GROUP BY 1, 2, 3, 4, 5 ORDER BY 1  -- so that a site with no news is stored as it was
            """,
            *(site_ids, span.start, span.end),
        ):
            sites, kind = [known[site_id] for site_id in ids], source and Source(source)
            for site, kwh in zip(sites, figures if kind else (), strict=False):
                (site.hours if hourly else site.quarters)[start] = Energy(
                    Decimal(kwh), kind, estimated
                )
            if kind in (Source.METER, Source.INTERVAL):
                _add_rivals(sites, start, 4 if hourly else 1, rivals)
            elif is_doubted:
                for site in sites:
                    site.suspect.add(start)
    return known


def _add_rivals(
    sites: Sequence[Consumption], start: datetime, quarters: int, figures: Sequence[Any]
) -> None:
    for rival, of_rival in zip(Rival, figures, strict=True):
        for site, kwh in zip(sites, of_rival, strict=True):
            for n in range(quarters if kwh else 0):
                site.rivals.setdefault(rival, {})[start + n * QUARTER] = Decimal(kwh) / quarters


async def _lock_sites(conn: Connection, site_ids: Sequence[int], how: str) -> set[int]:
    """Lock sites, so that one transaction at a time counts what their provider has reported."""
    found = await conn.fetch(
        f"SELECT id FROM sites WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE {how}", site_ids
    )
    return {row[0] for row in found}


def _by_span(spans: Spans) -> dict[Period, list[int]]:
    sites = defaultdict(list)
    for site_id, span in spans.items():
        sites[clock_hours(span)].append(site_id)
    return sites


def _steps(site_ids: Sequence[int], span: Period) -> Iterator[tuple[Sequence[int], Period]]:
    start = span.start
    while start < span.end:
        piece = Period(start, min(span.end, start + _LONGEST_PIECE))
        size = _SITE_DAYS_PER_STEP * timedelta(days=1) // piece.length
        for first in range(0, len(site_ids), size):
            yield site_ids[first : first + size], piece
        start = piece.end


async def _recount(
    conn: Connection, site_ids: Sequence[int], span: Period, *, fiscal: bool
) -> None:
    for some, piece in _steps(site_ids, clock_hours(span)):
        step = (some, piece.start, piece.end, fiscal)
        await conn.execute(f"DELETE FROM counted_readings WHERE {_IN_STEP}", *step)
        rest = list(set(some).difference(await conn.fetchval(_COUNT_LONE_FILES, *step)))
        size = max(1, _QUARTERS_AT_ONCE * QUARTER // piece.length)
        for first in range(0, len(rest), size):
            few = rest[first : first + size]
            received = await meter_readings.in_force(conn, few, piece, fiscal=fiscal)
            if sum(map(len, received.values())) > _ROWS_INLINE:
                counted = await asyncio.to_thread(_counted_rows, received, fiscal)
            else:
                counted = _counted_rows(received, fiscal)
            await conn.copy_records_to_table(
                "counted_readings", records=counted, columns=_COLUMNS.split(", ")
            )


def _counted_rows(received: Mapping[int, Sequence[Received]], fiscal: bool) -> list[Any]:
    return [
        (period.start, upload_id, site_id, fiscal, period.length == HOUR, estimated, kwh, *rivals)
        for site_id, readings in received.items()
        for period, kwh, estimated, upload_id, *rivals in resolve(readings, fiscal=fiscal)
    ]
