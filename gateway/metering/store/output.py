"""What generating sites deliver, from their raw readings."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.metering.rules.telemetry import Readings
from gateway.metering.store import readings
from gateway.metering.store.site_ranges import HIGHEST_OUTPUT_KW
from gateway.registry.rules.records import UnitKind

OUTPUT_KW = "coalesce(gen_kw, -p_kw)"


async def around(
    conn: Connection, site_ids: Sequence[int], quarter: Period, reach: timedelta
) -> dict[int, tuple[Readings, Decimal]]:
    """Return generating sites' output in and near a quarter-hour, and their highest power.

    Their counters are left out, since those count imports.
    """
    found = await conn.fetch(
        f"""
        SELECT s.id, {HIGHEST_OUTPUT_KW} FROM unit_versions u
        JOIN serving_sites v ON v.unit = u.code AND v.valid_from <= $1 AND $1 < v.valid_to
        JOIN sites s ON s.code = v.code
        WHERE u.kind NOT IN ('demand', 'aggregation') AND u.valid_from <= $1 AND $1 < u.valid_to
          AND s.id = ANY($2)
        """,
        *(quarter.start, site_ids),
    )
    if not (highest_kw := {row[0]: row[1] for row in found}):
        return {}
    delivered = await readings.power_around(conn, list(highest_kw), quarter, reach, OUTPUT_KW)
    return {site_id: (each, highest_kw[site_id]) for site_id, each in delivered.items()}


async def associated(
    conn: Connection, site_ids: Sequence[int], period: Period, reach: timedelta
) -> dict[int, Readings]:
    """Return the output of the generation behind consumers, which only `gen_kw` shows."""
    return await readings.power_around(conn, site_ids, period, reach, "gen_kw") if site_ids else {}


async def generating_sites(
    conn: Connection, now: datetime, provider: str | None, site: str | None
) -> dict[str, str]:
    """Return the 20-character CUPS of each site of a generating unit, by the site's code.

    A site is taken as it is now, or else as it last was or first will be.
    """
    found = await conn.fetch(
        """
        SELECT code, cups FROM (
            SELECT DISTINCT ON (s.code) s.code, left(s.cups, 20) AS cups, u.kind
            FROM site_versions s JOIN unit_versions u
                ON u.code = s.unit AND u.valid_from < s.valid_to AND s.valid_from < u.valid_to
            WHERE ($2::text IS NULL OR u.provider = $2) AND ($4::text IS NULL OR s.code = $4)
            ORDER BY s.code, greatest(s.valid_from, u.valid_from) > $1,
                abs(extract(epoch FROM greatest(s.valid_from, u.valid_from) - $1::timestamptz))
        ) latest WHERE kind = ANY($3)
        """,
        now,
        provider,
        [kind for kind in UnitKind if not kind.is_demand],
        site,
    )
    return {row[0]: row[1] for row in found}
