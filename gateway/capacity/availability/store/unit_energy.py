"""Units' energy at busbars in a run of whole hours.

A year has millions of figures, so they are added up in SQL. Numerics are only added and multiplied,
which PostgreSQL does exactly.
"""

from collections.abc import Sequence
from datetime import datetime
from decimal import MAX_PREC, Decimal, localcontext
from typing import Any, NamedTuple

from gateway.capacity.availability.rules.available_power import DISPUTED_SHARE, SOURCES, Metered
from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.registry.rules.tariffs import KFactors, Tariff, loss_coefficient_percent
from gateway.registry.store.membership import Member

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


class UnitHour(NamedTuple):
    unit: str
    hour: int  # from 0
    metered: Metered  # of the sites that are known throughout it


async def by_hour(
    conn: Connection, members: Sequence[Member], hours: Period, k: KFactors
) -> list[UnitHour]:
    """Add up the members that have the same `unit`. An hour with no site known is left out."""
    if not members:
        return []
    found = await conn.fetch(_BY_HOUR, *_query_arguments(members, hours, k))
    return [
        UnitHour(unit, hour, Metered(sites, kwh, busbar_kwh, SOURCES[rank - 1], *rest))
        for unit, hour, rank, sites, kwh, busbar_kwh, *rest in found
    ]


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
