"""The bounds on what sites send, and the settings by which their telemetry is judged."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period

# Of a site `s`, in any of its versions: lowering it must not put true readings out of range.
HIGHEST_KW = """(
    SELECT greatest(max(kw), max(generation_kw)) FROM site_versions v, unnest(contracted_kw) AS kw
    WHERE v.code = s.code)"""
# A power station's contracted power is only what it draws. Until it has a generation_kw, its
# unit's award stands in, times ten since firm power may be a small part of what is installed.
HIGHEST_OUTPUT_KW = f"""greatest({HIGHEST_KW}, (
    SELECT 10 * max((award ->> 'firm_kw')::numeric)
    FROM site_versions v JOIN unit_versions u ON u.code = v.unit, jsonb_array_elements(awards) award
    WHERE v.code = s.code AND generation_kw IS NULL AND kind NOT IN ('demand', 'aggregation')))"""


def generation_kw(at: str) -> str:
    """Return SQL for the generation registered behind a consumer `s` at the time `at`."""
    return f"""(
        SELECT coalesce(generation_kw::float8, (
            SELECT 'infinity'::float8 FROM contracts
            WHERE unit = v.unit AND associated_generation AND start_at <= {at} AND {at} < end_at
            LIMIT 1))
        FROM site_versions v WHERE v.code = s.code
        ORDER BY valid_from > {at}, CASE WHEN valid_from <= {at} THEN valid_from END DESC,
                 valid_from
        LIMIT 1)"""


async def highest_kw(conn: Connection, codes: Sequence[str]) -> list[tuple[int, str, float]]:
    """Return each site's id, code and highest power, drawn or delivered."""
    found = await conn.fetch(
        f"SELECT id, code, coalesce({HIGHEST_OUTPUT_KW}::float8, 'infinity') FROM sites s"
        " WHERE code = ANY($1)",
        codes,
    )
    return [(site_id, code, kw) for site_id, code, kw in found]


async def widest_settings(
    conn: Connection, today: OrderSettings, since: datetime
) -> tuple[int, Decimal]:
    """Return the longest reach in seconds, and the highest ratio, of today's and orders' settings.

    Only orders that end after `since` count.
    """
    ((seconds, ratio),) = await conn.fetch(
        """
        SELECT greatest($2::int, $3::int, max((parameters ->> 'counter_gap_seconds')::int),
                        max((parameters ->> 'power_hold_seconds')::int)),
               greatest($4, max((parameters ->> 'counter_max_ratio')::numeric))
        FROM order_settings WHERE used_until > $1
        """,
        *(since, today.counter_gap_seconds, today.power_hold_seconds, today.counter_max_ratio),
    )
    return seconds, ratio


async def by_settings(
    conn: Connection, today: OrderSettings, quarter: Period, site_ids: Sequence[int]
) -> dict[OrderSettings, list[int]]:
    """Group sites by the settings of the order that rests on their quarter-hour, or by today's.

    The order that runs then comes before one that only looks back at it from its issue.
    """
    in_use = await conn.fetch(
        "SELECT parameters FROM order_settings WHERE used_until > $1", quarter.start
    )
    if all(OrderSettings.from_json(row[0]) == today for row in in_use):
        return {today: list(site_ids)}
    found = await conn.fetch(
        """
        SELECT parameters, array_agg(site_id) FROM (
            SELECT DISTINCT ON (site_id) site_id, parameters
            FROM orders o JOIN order_sites ON order_id = o.id
            WHERE site_id = ANY($3) AND end_at > $1 AND status <> 'cancelled'
              AND (start_at < $2 OR $1 BETWEEN issued_at - interval '75 min' AND issued_at)
            ORDER BY site_id, start_at < $2 AND coalesce(withdrawn_at, end_at) > $1 DESC, o.id
        ) ordered GROUP BY parameters
        """,
        *(quarter.start, quarter.end, site_ids),
    )
    groups: dict[OrderSettings, list[int]] = defaultdict(list)
    for parameters, ordered in found:
        groups[OrderSettings.from_json(parameters)] += ordered
    groups[today] += set(site_ids).difference(*groups.values())
    return groups


async def sites_held(conn: Connection, provider: str, now: datetime) -> int:
    """Count the sites that a provider may be sending readings for."""
    count: int = await conn.fetchval(
        "SELECT count(DISTINCT site) FROM site_holders WHERE provider = $1 AND valid_to > $2",
        *(provider, now),
    )
    return count
