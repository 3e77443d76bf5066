"""What orders keep of their sites, and staff's reviews of it."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection, Row
from gateway.core.periods import Period
from gateway.registry.rules.edits import Fields
from gateway.registry.store import sites

_REVIEWED = (
    "order_id, site_id, cups, tariff, contracted_kw, loss_percent, generation_kw, unconfirmed"
)


async def keep(conn: Connection, changed: Sequence[tuple[str, Period]]) -> None:
    """Note the orders whose sites change in these periods, so that they go on serving them."""
    await conn.execute(
        """
        INSERT INTO kept_sites SELECT code, order_id, site_id
        FROM unnest($1::text[], $2::timestamptz[], $3::timestamptz[]) AS given (code, lo, hi)
        JOIN sites s USING (code) JOIN order_sites ON site_id = s.id
        JOIN orders o ON o.id = order_id
        WHERE lo < o.first_end_at + interval '1 hour'
          AND least(o.issued_at, o.start_at - interval '1 hour') < hi
        ON CONFLICT DO NOTHING
        """,
        *sites.as_columns(changed),
    )


async def open_to_review(
    conn: Connection, codes: Sequence[str], corrected: Sequence[tuple[str, Period]] = ()
) -> list[Row]:
    """Return the orders' rows of `codes` that may differ from the registry or be unconfirmed.

    Those of the orders that start in a `corrected` period are added.
    """
    found = await conn.fetch(
        """
        SELECT s.code, os.*, o.unit, o.issued_at, o.start_at, o.end_at FROM (
            SELECT order_id, site_id FROM order_sites JOIN sites s ON s.id = site_id
            WHERE unconfirmed IS NOT NULL AND code = ANY($1)
            UNION SELECT order_id, site_id FROM kept_sites WHERE code = ANY($1)
            UNION SELECT order_id, site_id
            FROM unnest($2::text[], $3::timestamptz[], $4::timestamptz[]) AS given (code, lo, hi)
            JOIN sites s USING (code) JOIN order_sites ON site_id = s.id
            JOIN orders o ON o.id = order_id AND lo <= o.start_at AND o.start_at < hi) wanted
        JOIN reviewed_order_sites os USING (order_id, site_id)
        JOIN sites s ON s.id = site_id JOIN orders o ON o.id = order_id
        WHERE o.status <> 'cancelled' ORDER BY s.code, o.id
        """,
        *(codes, *sites.as_columns(corrected)),
    )
    return [sites.terms_of(row) for row in found]


async def add_reviews(conn: Connection, reviewed: Sequence[Fields]) -> None:
    await conn.execute(
        f"INSERT INTO order_site_reviews ({_REVIEWED})"
        f" SELECT {_REVIEWED} FROM jsonb_populate_recordset(NULL::order_site_reviews, $1)",
        reviewed,
    )


async def on_unconfirmed_cups(conn: Connection, order_ids: Sequence[int]) -> dict[int, bool]:
    """Find the orders with fiscal readings of a CUPS that staff have not confirmed.

    Each maps to true while staff have yet to act, and to false once they have replaced or
    rejected it.
    """
    found = await conn.fetch(
        """
        SELECT o.id, bool_or(coalesce(unconfirmed ? 'cups', false))
        FROM reviewed_order_sites os JOIN orders o ON o.id = order_id
        WHERE order_id = ANY($1) AND frozen_unconfirmed IS NOT NULL AND frozen_unconfirmed ? 'cups'
          AND (unconfirmed ? 'cups' OR cups IS DISTINCT FROM frozen_cups)
          AND EXISTS (
              SELECT FROM meter_readings m WHERE m.site_id = os.site_id AND fiscal
                AND m.start_at > o.start_at - interval '1 hour' AND m.start_at < o.end_at)
        GROUP BY o.id
        """,
        order_ids,
    )
    return {row[0]: row[1] for row in found}


async def orders_ending_after(conn: Connection, instant: datetime) -> list[int]:
    found: list[int] = await conn.fetchval(
        "SELECT ARRAY(SELECT id FROM orders WHERE status = 'issued' AND end_at > $1 ORDER BY id)",
        instant,
    )
    return found


async def with_providers(conn: Connection, order_ids: Sequence[int]) -> list[tuple[str, str]]:
    """Return the code of each of these orders' sites, with that of its provider."""
    found = await conn.fetch(
        """
        SELECT DISTINCT code, provider FROM orders o JOIN order_sites ON order_id = o.id
        JOIN sites ON sites.id = site_id WHERE o.id = ANY($1)
        """,
        order_ids,
    )
    return [(site, provider) for site, provider in found]
