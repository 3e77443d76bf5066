"""What orders keep of their sites, and staff's reviews of it."""

from collections.abc import Sequence

from gateway.rules.edits import Fields
from gateway.rules.periods import Period
from gateway.store import sites
from gateway.store.database import Connection, Row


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


async def open_to_review(conn: Connection, codes: Sequence[str], kept: Sequence[str]) -> list[Row]:
    """Return the orders' rows of `codes` that froze a provider's values, and all of `kept`."""
    found = await conn.fetch(
        """
        SELECT s.code, os.*, o.issued_at, o.start_at, o.end_at FROM (
            SELECT order_id, site_id FROM order_sites JOIN sites s ON s.id = site_id
            WHERE unconfirmed IS NOT NULL AND code = ANY($1)
            UNION SELECT order_id, site_id FROM kept_sites WHERE code = ANY($2)) wanted
        JOIN reviewed_order_sites os USING (order_id, site_id)
        JOIN sites s ON s.id = site_id JOIN orders o ON o.id = order_id
        WHERE o.status <> 'cancelled' ORDER BY s.code, o.id
        """,
        *(codes, kept),
    )
    return [sites.terms_of(row) for row in found]


async def add_reviews(conn: Connection, reviewed: Sequence[Fields]) -> None:
    await conn.execute(
        """
        INSERT INTO order_site_reviews
            (order_id, site_id, cups, tariff, contracted_kw, generation_kw, unconfirmed)
        SELECT order_id, site_id, cups, tariff, contracted_kw, generation_kw, unconfirmed
        FROM jsonb_populate_recordset(NULL::order_site_reviews, $1)
        """,
        reviewed,
    )
