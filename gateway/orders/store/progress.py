"""What the sites of running orders draw or deliver, in groups that have the same losses."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta

import asyncpg

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.metering.rules.telemetry import EXPORT_MARGIN, NOISE_SHARE, Doubt
from gateway.metering.store import readings
from gateway.metering.store.output import OUTPUT_KW
from gateway.metering.store.site_ranges import HIGHEST_KW, HIGHEST_OUTPUT_KW, generation_kw
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Group
from gateway.orders.store.orders import SITE_WEIGHT
from gateway.registry.rules.tariffs import Tariff

# Doubts about a site's power that one reading cannot show, so its last quarter-hour speaks for it.
_OF_POWER = (Doubt.FROZEN, Doubt.TOO_SMALL, Doubt.WRONG_UNIT, Doubt.COUNTER_DISAGREES)

# The last reading from $2 to before $3, unless it is doubted. Export counts as zero.
_DRAWN = f"""
    SELECT greatest(p_kw, 0) AS kw
    FROM {readings.latest("os.site_id", "$2", "$3", "p_kw IS NOT NULL")} r
    WHERE CASE WHEN p_kw >= 0 THEN true ELSE (
          SELECT -p_kw <= greatest({generation_kw("$3")}, gen_kw, 0) * {EXPORT_MARGIN}
                          + {HIGHEST_KW} * {NOISE_SHARE}
          FROM sites s WHERE s.id = os.site_id) END
      AND os.site_id NOT IN (
          SELECT site_id FROM site_doubts
          WHERE doubt = ANY($4) AND start_at > $3::timestamptz - interval '1 hour')
"""
_GENERATED = f"""
    SELECT greatest({OUTPUT_KW}, 0) AS kw
    FROM (SELECT {HIGHEST_OUTPUT_KW} * $4::numeric AS most_kw FROM sites s
          WHERE s.id = os.site_id OFFSET 0) bound,
         LATERAL {readings.latest("os.site_id", "$2", "$3", f"{OUTPUT_KW} <= most_kw")} r
"""


def _by_losses(join: str) -> str:
    """Return SQL for the groups of the orders in $1. `join` gives `kw` to each site `os`."""
    return f"""
        SELECT order_id, tariff, loss_percent, array_agg(os.site_id),
               array_agg(coalesce({SITE_WEIGHT}, 1)::float8),
               array_agg(kw::float8)
        FROM reviewed_order_sites os LEFT JOIN {join} WHERE order_id = ANY($1) GROUP BY 1, 2, 3
    """


async def site_codes(conn: Connection, orders: Sequence[Order]) -> dict[int, dict[int, str]]:
    """Return the code of each order's sites by id. A join would add a third to every round."""
    codes: dict[int, dict[int, str]] = {order.id: {} for order in orders}
    for order_id, site_id, code in await conn.fetch(
        "SELECT order_id, id, code FROM order_sites JOIN sites ON id = site_id"
        " WHERE order_id = ANY($1)",
        list(codes),
    ):
        codes[order_id][site_id] = code
    return codes


async def mean_power(
    conn: Connection, orders: Sequence[Order], quarter: Period
) -> dict[int, list[Group]]:
    ids = [order.id for order in orders]
    sites = await conn.fetchval(
        "SELECT ARRAY(SELECT site_id FROM order_sites WHERE order_id = ANY($1))", ids
    )
    known = """(SELECT site_id, kwh * 4 AS kw FROM site_energy
                WHERE site_id = ANY($2) AND start_at = $3 AND NOT hourly) known USING (site_id)"""
    return _groups(ids, await conn.fetch(_by_losses(known), ids, sites, quarter.start))


async def power_before(
    conn: Connection, orders: Sequence[Order], end: datetime
) -> dict[int, list[Group]]:
    """Give each site's last reading, if it still holds and was taken while its order ran."""
    alike = defaultdict(list)
    for order in orders:
        hold = timedelta(seconds=order.parameters.power_hold_seconds)
        ratio = order.parameters.counter_max_ratio
        source = (_GENERATED, ratio) if isinstance(order.duty, Deliver) else (_DRAWN, _OF_POWER)
        alike[max(end - hold, order.period.start), *source].append(order.id)
    found = []
    for (start, sql, bound), ids in alike.items():
        latest = f"LATERAL ({sql}) latest ON true"
        found += await conn.fetch(_by_losses(latest), ids, start, end, bound)
    return _groups([order.id for order in orders], found)


def _groups(order_ids: Sequence[int], found: Sequence[asyncpg.Record]) -> dict[int, list[Group]]:
    groups: dict[int, list[Group]] = {order_id: [] for order_id in order_ids}
    for order_id, tariff, *rest in found:
        groups[order_id].append(Group(tariff and Tariff(tariff), *rest))
    return groups
