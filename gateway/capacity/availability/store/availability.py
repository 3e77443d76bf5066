"""What availability needs besides energy: units' sites, orders and unavailabilities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gateway.capacity.availability.rules.available_power import Outage
from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.registry.rules.records import Site
from gateway.registry.store import sites


class Member(NamedTuple):
    """A version of a site."""

    unit: str
    site_id: int
    site: Site
    validity: Period


async def members(conn: Connection, units: Sequence[str], window: Period) -> list[Member]:
    """In order of the sites' codes.

    Around an order, a site's readings are those of the order's CUPS, so that must be confirmed too.
    """
    found = await conn.fetch(
        """
        SELECT unit, id, valid_from, valid_to,
               code, tariff, contracted_kw, loss_percent, weight, generation_kw,
               coalesce(unconfirmed, CASE WHEN (code, valid_from) IN (
                   SELECT code, valid_from FROM unconfirmed_order_sites os
                   JOIN site_versions v USING (code)
                   WHERE os.cups <> v.cups
                     AND greatest(valid_from, $2) < end_at + interval '1 hour'
                     AND start_at - interval '1 hour' < least(valid_to, $3)
               ) THEN '{}'::jsonb END) AS unconfirmed
        FROM site_versions JOIN sites USING (code)
        WHERE unit = ANY($1) AND valid_from < $3 AND $2 < valid_to ORDER BY code
        """,
        *(units, window.start, window.end),
    )
    return [Member(row[0], row[1], sites.from_row(row), Period(row[2], row[3])) for row in found]


async def served(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, dict[int, Period]]:
    """By unit and id, the time under each capacity order. A released one keeps whole quarters."""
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


async def outages(
    conn: Connection, units: Sequence[str], window: Period
) -> dict[str, list[Outage]]:
    """By unit. One that was withdrawn, or lapsed with its holder, stood until then."""
    found = await conn.fetch(
        """
        SELECT unit, id, start_at, end_at, unavailable_kw FROM outages
        WHERE unit = ANY($1) AND start_at < $3 AND $2 < end_at ORDER BY id
        """,
        *(units, window.start, window.end),
    )
    by_unit = defaultdict(list)
    for unit, outage_id, start, end, kw in found:
        by_unit[unit].append(Outage(outage_id, Period(start, end), kw))
    return by_unit
