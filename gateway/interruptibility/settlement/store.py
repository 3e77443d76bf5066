"""What interruptibility's settlement keeps and reads: failures, opt-outs, prices and k.

A correction of a price or of k is a new row, and the last one holds.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

import msgspec

from gateway.core.database.connections import Connection, Page, Row, rows
from gateway.core.database.queries import select
from gateway.core.periods import Period
from gateway.interruptibility.settlement.rules.conduct import Cause, Failure
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures
from gateway.interruptibility.settlement.rules.prices import OptionFactor, PriceKind, Prices
from gateway.orders.rules.duties import Option

_ORDERS = """
    orders o LEFT JOIN LATERAL (
        SELECT verdict, final, document FROM verifications WHERE order_id = o.id
        ORDER BY revision DESC LIMIT 1) v ON true
    WHERE execution IS NOT NULL AND execution ->> 'contract' = ANY($1) AND status <> 'cancelled'
"""


_IN_FORCE = "NOT EXISTS (SELECT FROM annulments a WHERE a.upload_id = hourly_prices.upload_id)"


async def failures(conn: Connection, codes: Sequence[str]) -> dict[str, list[Failure]]:
    """Return each contract's failures in order of time. One that a source disputes is not final.

    A relay's failure has no order, and is not here until an operator has decided it.
    """
    found = await conn.fetch(
        f"""
        SELECT execution ->> 'contract' AS contract, start_at AS at, id AS order_id,
               final, document -> 'interruption' AS figures
        FROM {_ORDERS}
        AND (verdict = 'failed' OR NOT final AND document -> 'flags' ? 'metering_conflict')
        UNION ALL
        SELECT contract, start_at, NULL, true, NULL FROM (
            SELECT DISTINCT ON (contract, event_id) contract, event_id, verdict
            FROM relay_decisions WHERE contract = ANY($1)
            ORDER BY contract, event_id, id DESC) latest
        JOIN relay_events e ON e.id = event_id WHERE verdict = 'failed'
        ORDER BY at, order_id
        """,
        codes,
    )
    failed: dict[str, list[Failure]] = {code: [] for code in codes}
    for code, at, order_id, is_final, shown in found:
        cause = Cause.EXECUTION if order_id else Cause.RELAY
        figures = shown and msgspec.convert(shown, FailureFigures)
        failed[code].append(Failure(cause, at, order_id, figures, is_final))
    return failed


async def void_orders(conn: Connection, codes: Sequence[str]) -> set[int]:
    """Return the orders that an operator has decided are void."""
    found = await conn.fetch(
        f"SELECT id FROM {_ORDERS} AND document #>> '{{decision,verdict}}' = 'void'", codes
    )
    return {row["id"] for row in found}


async def undecided_orders(conn: Connection, codes: Sequence[str], window: Period) -> list[int]:
    """Return the orders that start in a window, and whose verdict is not final or is due again."""
    found = await conn.fetch(
        f"""
        SELECT id FROM {_ORDERS} AND start_at >= $2 AND start_at < $3
        AND (final IS NOT true OR id IN (SELECT order_id FROM verdicts_due)) ORDER BY id
        """,
        *(codes, window.start, window.end),
    )
    return [row["id"] for row in found]


async def add_opt_out(conn: Connection, code: str, now: datetime, by: str) -> None:
    await conn.execute("INSERT INTO guarantee_opt_outs VALUES ($1, $2, $3)", code, now, by)


async def opt_outs(conn: Connection, codes: Sequence[str]) -> dict[str, datetime]:
    """Return when each of these contracts opted out, if it did."""
    found = await conn.fetch(
        "SELECT contract, recorded_at FROM guarantee_opt_outs WHERE contract = ANY($1)", codes
    )
    return {row[0]: row[1] for row in found}


async def contracted_spans(conn: Connection, provider: str | None) -> list[Period]:
    """Return the spans in which some contract, or some contract of this provider's, runs."""
    found = await conn.fetch(
        """
        SELECT DISTINCT greatest(start_at, valid_from), least(end_at, valid_to)
        FROM contracts c JOIN unit_versions u ON u.code = c.unit AND provider = $1
        UNION SELECT start_at, end_at FROM contracts WHERE $1::text IS NULL
        """,
        provider,
    )
    return [Period(start, end) for start, end in found if start < end]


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
    source = """(
        SELECT id, start_at AS start, end_at AS "end", option, k, recorded_at, recorded_by,
               EXISTS (SELECT FROM option_factors later
                       WHERE later.id > f.id AND later.option = f.option
                         AND later.start_at <= f.start_at AND f.end_at <= later.end_at) AS replaced
        FROM option_factors f) factor"""
    return await select(conn, source, {"start < $": window.end, '$ < "end"': window.start}, page)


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


async def has_prices_from(conn: Connection, upload_id: int) -> bool:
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


async def prices_of_hours(conn: Connection, hours: Sequence[datetime]) -> Prices:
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
