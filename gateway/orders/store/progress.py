"""What an order's sites draw, summed in the database for each set with the same losses."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import asyncpg

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.metering.rules.telemetry import EXPORT_MARGIN, NOISE_SHARE, Doubt
from gateway.metering.store import readings
from gateway.metering.store.site_ranges import HIGHEST_KW, generation_kw
from gateway.orders.rules.progress import Group
from gateway.registry.rules.tariffs import Tariff

# Doubts about a site's power that one reading cannot show, so its last quarter-hour speaks for it.
_OF_POWER = (Doubt.FROZEN, Doubt.TOO_SMALL, Doubt.WRONG_UNIT, Doubt.COUNTER_DISAGREES)


async def site_ids(conn: Connection, order_id: int) -> list[int]:
    found: list[int] = await conn.fetchval(
        "SELECT ARRAY(SELECT site_id FROM order_sites WHERE order_id = $1)", order_id
    )
    return found


async def mean_power(
    conn: Connection, order_id: int, sites: Sequence[int], quarter: Period
) -> list[Group]:
    found = await conn.fetch(
        """
        SELECT tariff, loss_percent, sum(kwh) * 4, count(*)
        FROM (SELECT site_id, kwh FROM site_energy
              WHERE site_id = ANY($2) AND start_at = $3 AND NOT hourly AND kwh IS NOT NULL) known
        JOIN order_sites USING (site_id) WHERE order_id = $1 GROUP BY 1, 2
        """,
        *(order_id, sites, quarter.start),
    )
    return _groups(found)


async def power_at(conn: Connection, order_id: int, at: datetime, hold: timedelta) -> list[Group]:
    """Sum each site's last reading, if it holds and is not doubted. Export counts as zero."""
    found = await conn.fetch(
        f"""
        SELECT tariff, loss_percent, sum(greatest(p_kw, 0))::numeric, count(*)
        FROM order_sites os,
             LATERAL {readings.latest("os.site_id", "$2", "$3", "p_kw IS NOT NULL")} latest
        WHERE order_id = $1
          AND CASE WHEN p_kw >= 0 THEN true ELSE (
              SELECT -p_kw <= greatest({generation_kw("$3")}, gen_kw, 0) * {EXPORT_MARGIN}
                              + {HIGHEST_KW} * {NOISE_SHARE}
              FROM sites s WHERE s.id = os.site_id) END
          AND os.site_id NOT IN (
              SELECT site_id FROM site_doubts
              WHERE doubt = ANY($4) AND start_at > $3::timestamptz - interval '1 hour')
        GROUP BY 1, 2
        """,
        *(order_id, at - hold, at, _OF_POWER),
    )
    return _groups(found)


def _groups(found: Sequence[asyncpg.Record]) -> list[Group]:
    return [(Tariff(tariff), loss_percent, kw, sites) for tariff, loss_percent, kw, sites in found]
