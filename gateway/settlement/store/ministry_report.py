"""The providers, sites and orders that a report to the ministry lists."""

from gateway.core.database.connections import Connection, Row, rows
from gateway.core.periods import Period
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind


async def providers(conn: Connection, codes: list[str], month: Period) -> list[Row]:
    """Return providers as they last stood in the month, or else at the nearest time."""
    return await versions.nearest(conn, Kind.PROVIDER, codes, month.end - month.end.resolution)


async def sites(conn: Connection, units: list[str], month: Period) -> list[Row]:
    """Return the sites that were in each of these units at some time in the month."""
    return rows(
        await conn.fetch(
            """
            SELECT DISTINCT ON (unit, code) unit, code, cups, tariff,
                   (SELECT max(kw) FROM unnest(contracted_kw) kw) AS contracted_kw
            FROM site_versions WHERE unit = ANY($1) AND valid_from < $3 AND $2 < valid_to
            ORDER BY unit, code, valid_from DESC
            """,
            *(units, month.start, month.end),
        )
    )


async def orders(conn: Connection, month: Period, service: str) -> list[Row]:
    """Return a service's orders that start in the month, with their latest verdicts."""
    return rows(
        await conn.fetch(
            """
            SELECT o.id, activation_id, kind, need_kw, a.reason, provider, unit, o.issued_at,
                   o.start_at, o.end_at, reduce_kw, status, coalesce(verdict, 'pending') AS verdict,
                   coalesce(final, false) AS final, execution, totals.*
            FROM orders o JOIN activations a ON a.id = activation_id
            LEFT JOIN LATERAL (SELECT verdict, final, document FROM verifications
                               WHERE order_id = o.id ORDER BY revision DESC LIMIT 1) v ON true
            LEFT JOIN LATERAL jsonb_to_record(document) AS totals (
                volume_kwh float8, delivered_kwh float8, shortfall_percent float8) ON true
            WHERE o.service = $3 AND o.start_at >= $1 AND o.start_at < $2
            ORDER BY o.start_at, o.id
            """,
            *(month.start, month.end, service),
        )
    )
