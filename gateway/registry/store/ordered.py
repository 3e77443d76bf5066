"""What the registry must know of orders, so as not to change a unit or a site under one."""

from collections.abc import Collection
from datetime import datetime

from gateway.core.database.connections import Connection
from gateway.core.periods import Period


async def last_order_id(conn: Connection) -> int:
    """Return the latest order's id. Ids rise in order of commit, under the planning lock."""
    found: int = await conn.fetchval("SELECT coalesce(max(id), 0) FROM orders")
    return found


async def any_ordered_after(conn: Connection, order_id: int, codes: Collection[str] | None) -> bool:
    """Say whether a later order went to one of these sites, or to a unit that they are ever in.

    None stands for every site.
    """
    return bool(
        await conn.fetchval(
            """
            SELECT true FROM orders o WHERE id > $1 AND ($2::text[] IS NULL OR
                unit IN (SELECT unit FROM site_versions WHERE code = ANY($2)) OR EXISTS (
                    SELECT FROM order_sites JOIN sites ON sites.id = site_id
                    WHERE order_id = o.id AND code = ANY($2))) LIMIT 1
            """,
            *(order_id, None if codes is None else list(codes)),
        )
    )


async def for_another_provider(
    conn: Connection, unit: str, provider: str, period: Period
) -> tuple[int, str, datetime] | None:
    """Return the id, provider and end of a unit's first order in `period` that is another's."""
    row = await conn.fetchrow(
        """
        SELECT id, provider, end_at FROM orders WHERE unit = $1 AND provider <> $2
          AND status = 'issued' AND start_at < $4 AND $3 < end_at ORDER BY id LIMIT 1
        """,
        *(unit, provider, period.start, period.end),
    )
    return (row[0], row[1], row[2]) if row else None
