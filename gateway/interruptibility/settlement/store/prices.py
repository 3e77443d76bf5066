"""Hourly prices and the options' k. A correction is a new row, and the last one holds."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.prices import OptionFactor, PriceKind, Prices
from gateway.orders.rules.duties import Option

_IN_FORCE = "NOT EXISTS (SELECT FROM annulments a WHERE a.upload_id = hourly_prices.upload_id)"


async def add_factors(
    conn: Connection, delivery: Period, k: Mapping[Option, Decimal], now: datetime, by: str
) -> None:
    await conn.execute(
        """
        INSERT INTO option_factors (start_at, end_at, option, k, recorded_at, recorded_by)
        SELECT $1, $2, option, k, $5, $6 FROM unnest($3::text[], $4::numeric[]) given (option, k)
        """,
        *(delivery.start, delivery.end, list(k), list(k.values()), now, by),
    )


async def search_factors(conn: Connection, page: Page, window: Period) -> list[Row]:
    after, order = page.by_id()
    return rows(
        await conn.fetch(
            f"""
            SELECT id, start_at AS start, end_at AS "end", option, k, recorded_at, recorded_by,
                   EXISTS (SELECT FROM option_factors later
                           WHERE later.id > f.id AND later.option = f.option
                             AND later.start_at <= f.start_at AND f.end_at <= later.end_at
                   ) AS replaced
            FROM option_factors f WHERE {after} AND start_at < $4 AND $3 < end_at
            ORDER BY {order} LIMIT $2
            """,
            *(page.after, page.fetch, window.start, window.end),
        )
    )


async def add_prices(
    conn: Connection,
    kind: PriceKind,
    by_hour: Mapping[datetime, Decimal],
    now: datetime,
    by: str,
    upload_id: int | None,
) -> None:
    await conn.execute(
        """
        INSERT INTO hourly_prices (kind, start_at, eur_per_mwh, recorded_at, recorded_by, upload_id)
        SELECT $1, hour, price, $4, $5, $6
        FROM unnest($2::timestamptz[], $3::numeric[]) given (hour, price)
        """,
        *(kind, list(by_hour), list(by_hour.values()), now, by, upload_id),
    )


async def came_from(conn: Connection, upload_id: int) -> bool:
    """Say whether any price is known to have come from an upload."""
    query = "SELECT true FROM hourly_prices WHERE upload_id = $1 LIMIT 1"
    return bool(await conn.fetchval(query, upload_id))


async def search_prices(conn: Connection, kind: PriceKind, page: Page, window: Period) -> list[Row]:
    return rows(
        await conn.fetch(
            f"""
            SELECT DISTINCT ON (start_at) start_at AS start, start_at + interval '1 hour' AS "end",
                   eur_per_mwh, recorded_at, recorded_by
            FROM hourly_prices
            WHERE kind = $3 AND ($1::timestamptz IS NULL OR start_at > $1)
              AND start_at > $4::timestamptz - interval '1 hour' AND start_at < $5 AND {_IN_FORCE}
            ORDER BY start_at, id DESC LIMIT $2
            """,
            *(page.after, page.fetch, kind, window.start, window.end),
        )
    )


async def of_hours(conn: Connection, hours: Sequence[datetime]) -> Prices:
    factors = await conn.fetch("SELECT start_at, end_at, option, k FROM option_factors ORDER BY id")
    found = await conn.fetch(
        f"""
        SELECT DISTINCT ON (kind, start_at) kind, start_at, eur_per_mwh FROM hourly_prices
        WHERE kind = ANY($1) AND start_at = ANY($2) AND {_IN_FORCE}
        ORDER BY kind, start_at, id DESC
        """,
        *(list(PriceKind), hours),
    )
    return Prices(
        [OptionFactor(Period(start, end), Option(option), k) for start, end, option, k in factors],
        {(PriceKind(kind), hour): price for kind, hour, price in found},
    )
