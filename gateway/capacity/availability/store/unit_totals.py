"""Units' energy in the stress hours, kept so that a year's readings are not added up each time.

A total is never trusted for being there. It is read only if its digest is that of the unit's sites
today, its hours are still stress hours, and no mark in `metering_changes` touches it. One writer at
a time takes the marks and drops what they touch, and only then reads readings: a change that
commits after that still has its mark.
"""

from collections.abc import Mapping, Sequence
from decimal import MAX_PREC, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

import msgspec
from asyncpg import Range

from gateway.capacity.availability.rules.availability import Total
from gateway.capacity.availability.rules.available_power import Metered
from gateway.core.database.connections import Connection, to_json
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Source
from gateway.metering.store.metering_changes import Consumer, taking, waiting
from gateway.schedules.rules.stress_year import StressYear

_HOURS = msgspec.json.Decoder(list[tuple[int, Decimal, Decimal, Source, bool, Decimal, Decimal]])

# Both read `marks`, which are rows of metering_changes.
_OUTDATED = """outdated AS MATERIALIZED (
    SELECT unit, range_agg(span) AS span
    FROM (SELECT DISTINCT unit, span FROM marks, unnest(site_ids) AS site_id
          JOIN totalled_sites USING (site_id)) touched
    GROUP BY unit)"""
_OUTDATED_FOR_ALL = "(SELECT range_agg(span) FROM marks WHERE site_ids IS NULL)"

# In one statement, so that totals and marks are of one instant. Hours are numbered from 0. Each
# piece looks up its own rows: a join would be planned on statistics that lag behind the table.
_FIND = f"""
    WITH marks AS ({waiting(Consumer.TOTALS)} AND span && tstzrange($6, $7)), {_OUTDATED}
    SELECT n, sound.*
    FROM unnest($1::text[], $2::bigint[], $3::int4range[], $4::int[])
        AS piece (unit, digest, wanted, n)
    LEFT JOIN outdated USING (unit), LATERAL (
        SELECT range_agg(numbers) * int4multirange(wanted) AS held,
               sum(busbar_kwh) FILTER (WHERE is_summed), sum(known_hours) FILTER (WHERE is_summed),
               sum(final_hours) FILTER (WHERE is_summed),
               ARRAY[sum(assumed_losses_kwh) FILTER (WHERE is_summed),
                     sum(disputed_kwh) FILTER (WHERE is_summed)],
               array_agg(first) FILTER (WHERE NOT is_summed),
               array_agg(hours) FILTER (WHERE NOT is_summed)
        FROM (
            SELECT *, width_bucket(start_at, $5::timestamptz[]) - 1 AS first,
                   date_part('epoch', end_at - start_at)::int / 3600 AS length
            FROM unit_totals
            WHERE unit = piece.unit AND digest = piece.digest AND start_at
                BETWEEN ($5)[lower(wanted) + 1] - interval '24 hours' AND ($5)[upper(wanted)]
            OFFSET 0) total,
            LATERAL (SELECT int4range(first, first + length) AS numbers) run,
            LATERAL (SELECT $8 AND numbers <@ wanted AS is_summed) how
        WHERE numbers && wanted
          AND ($5)[first + 1] = start_at AND ($5)[first + length] = end_at - interval '1 hour'
          AND (span && tstzrange(start_at, end_at)) IS NOT TRUE
          AND ({_OUTDATED_FOR_ALL} && tstzrange(start_at, end_at)) IS NOT TRUE) sound
    WHERE held IS NOT NULL
"""


class Wanted(NamedTuple):
    unit: str
    digest: int
    hours: range


class Found(NamedTuple):
    """What is stored of some hours: each is in the total, or itemised, or missing."""

    total: Total | None
    itemised: Mapping[int, Metered]
    missing: Sequence[range]


class UnitRun(NamedTuple):
    """What is known of a unit's sites in each of some consecutive hours."""

    unit: str
    digest: int
    site_ids: Sequence[int]
    hours: Sequence[Metered]


async def find(
    conn: Connection, year: StressYear, wanted: Sequence[Wanted], *, hourly: bool
) -> list[Found]:
    """Return what is stored for each of `wanted`, in the same order."""
    found = [Found(None, {}, [each.hours]) for each in wanted]
    if not wanted:
        return found
    for index, held, kwh, known, final, open_kwh, firsts, documents in await conn.fetch(
        _FIND,
        [each.unit for each in wanted],
        [each.digest for each in wanted],
        [Range(each.hours.start, each.hours.stop) for each in wanted],
        *(range(len(wanted)), year.starts, year.span.start, year.span.end, not hourly),
    ):
        unit, _, hours = wanted[index]
        itemised = {
            hour: Metered(*fields)
            for first, document in zip(firsts or (), documents or (), strict=True)
            for hour, fields in enumerate(_HOURS.decode(document), first)
            if hour in hours
        }
        edges = [hours.start, *(edge for r in held for edge in (r.lower, r.upper)), hours.stop]
        found[index] = Found(
            None
            if kwh is None
            else Total(unit, hours, Fraction(kwh), known, final, *map(Fraction, open_kwh)),
            itemised,
            [range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b],
        )
    return found


async def drop_outdated(conn: Connection) -> None:
    """Take every mark, and drop the totals that they touch."""
    await conn.execute(
        f"""
        WITH marks AS ({taking(Consumer.TOTALS)}), {_OUTDATED},
        touched AS (
            SELECT unit, unnest(span) AS span FROM outdated
            UNION ALL
            SELECT code, span FROM units, unnest({_OUTDATED_FOR_ALL}) AS span)
        DELETE FROM unit_totals total USING touched
        WHERE total.unit = touched.unit AND span && tstzrange(start_at, end_at)
          AND start_at BETWEEN lower(span) - interval '1 day' AND upper(span)
        """
    )


async def put(conn: Connection, period: Period, runs: Sequence[UnitRun]) -> None:
    """Store the totals of a period of under a day, in place of any that overlap it."""
    await conn.execute(
        """
        DELETE FROM unit_totals WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at
          AND start_at > $2::timestamptz - interval '1 day'
        """,
        *([run.unit for run in runs], period.start, period.end),
    )
    await conn.execute(
        "INSERT INTO totalled_sites SELECT * FROM unnest($1::int[], $2::text[])"
        " ON CONFLICT DO NOTHING",
        [site_id for run in runs for site_id in run.site_ids],
        [run.unit for run in runs for _ in run.site_ids],
    )
    await conn.execute(
        """
        INSERT INTO unit_totals SELECT $1, $2, *
        FROM unnest($3::bigint[], $4::int[], $5::int[], $6::text[], $7::numeric[], $8::text[],
                    $9::numeric[], $10::numeric[])
        """,
        *(period.start, period.end, *zip(*map(_columns, runs), strict=True)),
    )


def _columns(run: UnitRun) -> tuple[int, int, int, str, Decimal, str, Decimal, Decimal]:
    known = [hour for hour in run.hours if hour.sites == len(run.site_ids)]
    with localcontext(prec=MAX_PREC):
        kwh = sum((hour.busbar_kwh for hour in known), Decimal(0))
        assumed_kwh = sum((hour.assumed_losses_kwh for hour in known), Decimal(0))
        disputed_kwh = sum((hour.disputed_kwh for hour in known), Decimal(0))
    final = sum(hour.is_real_fiscal for hour in known)
    hours = to_json(run.hours)
    return run.digest, len(known), final, run.unit, kwh, hours, assumed_kwh, disputed_kwh
