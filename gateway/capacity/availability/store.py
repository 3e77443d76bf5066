"""Units' energy at busbars in the stress hours, and the time that they spent under orders.

A year has millions of figures, so they are added up in SQL, and their totals are kept. Numerics are
only added and multiplied, which PostgreSQL does exactly.

A total is never trusted for being there. It is read only if its digest is that of the unit's sites
today, its hours are still stress hours, and no mark in `metering_changes` touches it. One writer at
a time takes the marks and drops what they touch, and only then reads readings: a change that
commits after that still has its mark.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import MAX_PREC, Decimal, localcontext
from fractions import Fraction
from typing import Any, NamedTuple

import msgspec
from asyncpg import Range

from gateway.capacity.availability.rules.availability import (
    DISPUTED_SHARE,
    SOURCES,
    Metered,
    Tally,
    Total,
)
from gateway.core.database.connections import Connection, to_json
from gateway.core.periods import HOUR, Period
from gateway.metering.rules.meter_readings import Source
from gateway.metering.store import k_factors
from gateway.metering.store.metering_changes import Consumer, taking, waiting
from gateway.registry.rules.tariffs import KFactors, Tariff, loss_coefficient_percent
from gateway.registry.store.membership import Member
from gateway.schedules.rules.stress_year import StressYear

Fleet = Mapping[str, Sequence[Member]]  # by unit

MOST_HOURS = 15  # added up at a time, and stored as one total

_ONE, _PERCENT, _QUARTER = Decimal(1), Decimal("0.01"), Decimal("0.25")

# A site's losses are `scale` times the sum of its figures, each by its weight: there is one for
# each quarter-hour, and then one for each hour. OFFSET 0 has a subquery's values worked out once.
_SITES = """(
    SELECT unit, id, scale, ($5::numeric[])[first:] AS weights, ($6::numeric[])[first:] AS assumed
    FROM unnest($1::text[], $2::int[], $3::int[], $4::numeric[]) AS given (unit, id, first, scale)
    OFFSET 0) site"""
# An hourly reading stands for its hour, and else its four quarter-hours must be known. Another
# source disputes what it would change. Against an hourly reading, it needs the whole hour.
_SITE_HOURS = f"""
    SELECT hour, kwh, losses, assumed_losses, rank, estimated,
           coalesce(corrected, CASE WHEN abs(own - kwh) > {DISPUTED_SHARE} * greatest(own, kwh)
                               THEN own END) - kwh AS disputed
    FROM (
        SELECT DISTINCT ON (hour) (q - 1) / 4 AS hour, sum(kwh) AS kwh, count(*) AS figures, hourly,
               sum(kwh * weights[place]) AS losses, sum(kwh * assumed[place]) AS assumed_losses,
               max(array_position($10::text[], source)) AS rank, bool_or(estimated) AS estimated,
               CASE WHEN count(corrected_kwh) > 0 THEN sum(coalesce(corrected_kwh, kwh)) END
                   AS corrected,
               max(CASE WHEN count(*) = 4 THEN sum(coalesce(measured_kwh, reported_kwh, kwh)) END)
                   OVER (PARTITION BY (q - 1) / 4) AS own
        FROM (
            SELECT *, CASE WHEN hourly THEN cardinality($7) + (q + 3) / 4 ELSE q END AS place
            FROM (SELECT *, width_bucket(start_at, $7::timestamptz[]) AS q FROM site_energy
                  WHERE site_id = site.id AND start_at >= $8 AND start_at < $9) numbered
            WHERE kwh IS NOT NULL) figures
        GROUP BY (q - 1) / 4, hourly ORDER BY hour, hourly DESC) best
    WHERE hourly OR figures = 4
"""
_BY_HOUR = f"""
    SELECT unit, hour, max(rank), count(*), sum(kwh), sum(kwh + scale * losses), bool_or(estimated),
           sum(scale * assumed_losses), coalesce(sum(disputed), 0)
    FROM {_SITES}, LATERAL ({_SITE_HOURS}) hours GROUP BY unit, hour
"""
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


async def by_hour(conn: Connection, fleet: Fleet, period: Period) -> dict[str, list[Metered]]:
    """Return, for each key and hour, the energy of its sites that are known throughout it."""
    known = {key: [Metered()] * (period.length // HOUR) for key in fleet}
    if members := [member._replace(unit=key) for key, each in fleet.items() for member in each]:
        arguments = _query_arguments(members, period, await k_factors.in_force(conn, period))
        found = await conn.fetch(_BY_HOUR, *arguments)
        for key, hour, rank, sites, kwh, busbar_kwh, *rest in found:
            known[key][hour] = Metered(sites, kwh, busbar_kwh, SOURCES[rank - 1], *rest)
    return known


def _query_arguments(members: Sequence[Member], hours: Period, k: KFactors) -> list[Any]:
    """Return $1 to $10. Sites of one tariff share weights, as do all with their own losses."""
    quarters = hours.quarters()
    in_force = [k.at(quarter) for quarter in quarters]
    # An estimate of exactly 0 is still an assumption.
    assumed = [Decimal(0) if q in k.real else k.at(q) or Decimal("1e-9") for q in quarters]
    tariffs = [m.site.tariff if m.site.loss_percent is None else None for m in members]
    weights: list[Decimal] = []
    assumed_weights: list[Decimal] = []
    first = {}
    for tariff in set(tariffs):
        first[tariff] = len(weights) + 1
        weights += _weights(tariff, quarters, in_force)
        assumed_weights += _weights(tariff, quarters, assumed)
    return [
        [member.unit for member in members],
        [member.site_id for member in members],
        [first[tariff] for tariff in tariffs],
        [_ONE if m.site.loss_percent is None else m.site.loss_percent for m in members],
        *(weights, assumed_weights, quarters, hours.start, hours.end, SOURCES),
    ]


def _weights(
    tariff: Tariff | None, quarters: Sequence[datetime], k: Sequence[Decimal]
) -> list[Decimal]:
    with localcontext(prec=MAX_PREC):
        each = [
            factor * _PERCENT * (loss_coefficient_percent(tariff, quarter) if tariff else 1)
            for quarter, factor in zip(quarters, k, strict=True)
        ]
        return each + [sum(each[n : n + 4]) * _QUARTER for n in range(0, len(each), 4)]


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


async def find_totals(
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
        missing = [range(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
        total = None
        if kwh is not None:
            total = Total(unit, hours, Tally(Fraction(kwh), known, final, *map(Fraction, open_kwh)))
        found[index] = Found(total, itemised, missing)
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


async def put_totals(conn: Connection, period: Period, runs: Sequence[UnitRun]) -> None:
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


async def served(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, dict[int, Period]]:
    """Return the time under each capacity order, by unit and id, in whole quarter-hours."""
    found = await conn.fetch(
        """
        SELECT unit, id, start_at, until
        FROM orders, least(end_at, date_bin('15 min', withdrawn_at, start_at)) AS until
        WHERE unit = ANY($1) AND service = 'capacity' AND status <> 'cancelled'
          AND start_at < until AND start_at < $3 AND $2 < end_at ORDER BY id
        """,
        *(units, window.start, window.end),
    )
    periods: dict[str, dict[int, Period]] = defaultdict(dict)
    for unit, order_id, start, end in found:
        periods[unit][order_id] = Period(start, end)
    return periods
