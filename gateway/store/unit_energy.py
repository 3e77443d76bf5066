"""Units' energy at busbars in a run of whole hours, added up in SQL.

A year has millions of readings, so this repeats the choice of sources of rules/metering.py. A test
keeps the two in step. Numerics are only added and multiplied, which PostgreSQL does exactly.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import MAX_PREC, Decimal, localcontext
from typing import Any, NamedTuple

from gateway.rules.available_power import SOURCES, Metered
from gateway.rules.periods import Period
from gateway.rules.tariffs import Tariff, loss_coefficient_percent
from gateway.store.availability import Member
from gateway.store.database import Connection

MOST_HOURS = 15  # each of their quarter-hours is a bit of a bigint

_ONE, _PERCENT, _QUARTER = Decimal(1), Decimal("0.01"), Decimal("0.25")

# A site's losses are `scale` times the sum of its readings, each by its weight: there is one for
# each quarter-hour, and then one for each hour. OFFSET 0 has a subquery's values worked out once.
_SITES = """(
    SELECT unit, id, scale, ($5::numeric[])[first:] AS weights
    FROM unnest($1::text[], $2::int[], $3::int[], $4::numeric[]) AS given (unit, id, first, scale)
    OFFSET 0) site"""
_QUARTER_NUMBER = "width_bucket(start_at, $6::timestamptz[])"  # from 1
_OF_SITE = "site_id = site.id AND start_at >= $7 AND start_at < $8"
_LOSSES = "kwh * weights[CASE WHEN hourly THEN cardinality($6) + (q + 3) / 4 ELSE q END]"

# Readings are plain if their lengths add up, and usable ones cover every quarter-hour.
_PLAIN_TOTALS = f"""
    SELECT unit, sum(kwh + scale * losses) FROM {_SITES}, LATERAL (
        SELECT sum(kwh) AS kwh, sum({_LOSSES}) AS losses, sum(length) AS length,
               bit_or(CASE WHEN start_at <> ($6)[q] THEN 0
                           WHEN length = '15 min' THEN 1
                           WHEN hourly AND q % 4 = 1 THEN 15 END::bigint << q - 1) AS covered
        FROM (
            SELECT kwh, start_at, end_at - start_at AS length, {_QUARTER_NUMBER} AS q,
                   end_at - start_at = '1 hour' AS hourly
            FROM meter_readings WHERE {_OF_SITE} AND fiscal AND NOT estimated OFFSET 0) readings
    ) total
    GROUP BY unit
    HAVING bool_and((length = $8 - $7 AND covered = (1::bigint << cardinality($6)) - 1) IS TRUE)
"""

# A rank is a place in SOURCES. Parts of one length count once they fill their quarter-hour. Parts
# that may overlap are tangled, and left to the rule itself.
_CANDIDATES = f"""
    SELECT * FROM (
        SELECT q, length = '1 hour' AS hourly, (NOT fiscal)::int AS rank, sum(kwh) AS kwh,
               bool_or(estimated) AS estimated, sum(length) >= '15 min' AS filled,
               min(length) <> max(length)
                   OR bool_or(date_bin(length, start_at, ($6)[q]) <> start_at) AS tangled
        FROM (
            SELECT DISTINCT ON (start_at, end_at, fiscal) start_at, end_at - start_at AS length,
                   {_QUARTER_NUMBER} AS q, fiscal, estimated, kwh
            FROM meter_readings WHERE {_OF_SITE} AND (
                end_at - date_bin('15 min', start_at, $7) <= '15 min'
                OR fiscal AND end_at - start_at = '1 hour'
                   AND date_bin('1 hour', start_at, $7) = start_at)
            ORDER BY start_at, end_at, fiscal, estimated, batch DESC) preferred
        GROUP BY 1, 2, 3) reported
    WHERE filled
    UNION ALL
    SELECT {_QUARTER_NUMBER}, false, CASE source WHEN 'counter' THEN 2 ELSE 3 END, kwh,
           false, true, false
    FROM quarter_hours WHERE {_OF_SITE}
"""
# An hourly reading serves unless the quarter-hours are as good, or it would hide a real one.
_SITE_HOURS = f"""
    SELECT (q - 1) / 4 AS hour, bool_or(tangled) AS tangled,
           count(*) FILTER (WHERE NOT hourly) AS quarters,
           CASE bool_or(estimated) FILTER (WHERE hourly)
               WHEN false THEN count(*) FILTER (WHERE NOT hourly AND rank = 0 AND NOT estimated) < 4
               WHEN true THEN count(*) FILTER (WHERE NOT hourly AND rank = 0 AND NOT estimated) = 0
                          AND count(*) FILTER (WHERE NOT hourly AND rank = 0) < 4
               ELSE false END AS by_hour,
           min(kwh) FILTER (WHERE hourly) AS hour_kwh,
           min({_LOSSES}) FILTER (WHERE hourly) AS hour_losses,
           bool_or(estimated) FILTER (WHERE hourly) AS hour_estimated,
           sum(kwh) FILTER (WHERE NOT hourly) AS kwh,
           sum({_LOSSES}) FILTER (WHERE NOT hourly) AS losses,
           bool_or(estimated) FILTER (WHERE NOT hourly) AS estimated, max(rank) AS rank
    FROM (SELECT DISTINCT ON (q, hourly) * FROM ({_CANDIDATES}) candidates
          ORDER BY q, hourly, rank) best
    GROUP BY 1
"""
_BY_HOUR = f"""
    SELECT unit, hour, array_agg(id) FILTER (WHERE tangled), count(*) FILTER (WHERE NOT tangled),
           sum(CASE WHEN by_hour THEN hour_kwh ELSE kwh END) FILTER (WHERE NOT tangled),
           sum(CASE WHEN by_hour THEN hour_kwh + scale * hour_losses ELSE kwh + scale * losses END)
               FILTER (WHERE NOT tangled),
           max(CASE WHEN by_hour THEN 0 ELSE rank END) FILTER (WHERE NOT tangled),
           bool_or(CASE WHEN by_hour THEN hour_estimated ELSE estimated END)
               FILTER (WHERE NOT tangled)
    FROM {_SITES}, LATERAL ({_SITE_HOURS}) hours
    WHERE tangled OR by_hour OR quarters = 4 GROUP BY unit, hour
"""


class UnitHour(NamedTuple):
    unit: str
    hour: int  # from 0
    metered: Metered  # of the sites that are known throughout it, but for the tangled ones
    tangled: Sequence[int]  # sites' ids


async def plain_totals(
    conn: Connection, members: Sequence[Member], hours: Period, k: Mapping[datetime, Decimal]
) -> dict[str, Decimal]:
    """The quick way, for the units whose every site has real fiscal readings, once throughout."""
    if not members:
        return {}
    return {row[0]: row[1] for row in await conn.fetch(_PLAIN_TOTALS, *_given(members, hours, k))}


async def by_hour(
    conn: Connection, members: Sequence[Member], hours: Period, k: Mapping[datetime, Decimal]
) -> list[UnitHour]:
    """From each site's best source. An hour in which no site is known is left out."""
    if not members:
        return []
    found = await conn.fetch(_BY_HOUR, *_given(members, hours, k))
    return [
        UnitHour(
            unit,
            hour,
            Metered(sites, kwh, busbar_kwh, SOURCES[rank], estimated) if sites else Metered(),
            tangled or (),
        )
        for unit, hour, tangled, sites, kwh, busbar_kwh, rank, estimated in found
    ]


def _given(members: Sequence[Member], hours: Period, k: Mapping[datetime, Decimal]) -> list[Any]:
    """Sites of one tariff share their weights, as do all with a loss percentage of their own."""
    quarters = hours.quarters()
    tariffs = [m.site.tariff if m.site.loss_percent is None else None for m in members]
    weights: list[Decimal] = []
    first = {}
    for tariff in set(tariffs):
        first[tariff] = len(weights) + 1
        weights += _weights(tariff, quarters, k)
    return [
        [member.unit for member in members],
        [member.site_id for member in members],
        [first[tariff] for tariff in tariffs],
        [_ONE if m.site.loss_percent is None else m.site.loss_percent for m in members],
        *(weights, quarters, hours.start, hours.end),
    ]


def _weights(
    tariff: Tariff | None, quarters: Sequence[datetime], k: Mapping[datetime, Decimal]
) -> list[Decimal]:
    with localcontext(prec=MAX_PREC):
        each = [
            k.get(q, _ONE) * _PERCENT * (loss_coefficient_percent(tariff, q) if tariff else 1)
            for q in quarters
        ]
        return each + [sum(each[n : n + 4]) * _QUARTER for n in range(0, len(each), 4)]
