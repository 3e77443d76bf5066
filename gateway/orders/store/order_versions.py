"""The versions of orders that later ones have replaced, and who still acts on them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from gateway.core.database.connections import Connection, Row


async def replaced(conn: Connection, order_ids: Sequence[int]) -> dict[int, list[Row]]:
    """Return each order's earlier versions, oldest first.

    A book's acknowledgement may be applied after its version was replaced.
    """
    found = await conn.fetch(
        """
        SELECT r.order_id, r.version, r.end_at AS end, r.replaced_at,
               coalesce(r.sent_at, book.sent_at) AS sent_at,
               coalesce(r.acknowledged_at, book.acknowledged_at) AS acknowledged_at,
               coalesce(r.acknowledged_by, CASE WHEN book.acknowledged_at IS NOT NULL
                   THEN CASE o.dispatch WHEN 'sites' THEN 'sites' ELSE o.provider END END)
                   AS acknowledged_by
        FROM replaced_orders r JOIN orders o ON o.id = r.order_id, LATERAL (
            SELECT CASE WHEN every(sent_at IS NOT NULL) THEN max(sent_at) END AS sent_at,
                   CASE WHEN every(acknowledged_at IS NOT NULL) THEN max(acknowledged_at) END
                       AS acknowledged_at
            FROM deliveries
            WHERE r.acknowledged_at IS NULL AND order_id = r.order_id AND version = r.version
              AND required) book
        WHERE r.order_id = ANY($1) ORDER BY r.order_id, r.version
        """,
        order_ids,
    )
    by_order = defaultdict(list)
    for row in found:
        by_order[row["order_id"]].append(dict(row))
    return by_order


async def still_obeyed(conn: Connection, now: datetime) -> dict[int, datetime]:
    """Return the orders that ended early unknown to their unit, and the end that it expects.

    Somebody took on a version that is yet to end, and has acknowledged no later one.
    """
    found = await conn.fetch(
        """
        SELECT o.id, max(r.end_at) FROM orders o JOIN replaced_orders r ON r.order_id = o.id
        WHERE o.first_end_at > $1 AND r.end_at > $1 AND (o.status <> 'issued' OR o.end_at <= $1)
          AND o.acknowledged_at IS NULL
          AND NOT EXISTS (SELECT FROM replaced_orders later WHERE later.order_id = o.id
                          AND later.version > r.version AND later.acknowledged_at IS NOT NULL)
          AND (r.acknowledged_at IS NOT NULL OR EXISTS (
              SELECT FROM deliveries WHERE order_id = o.id AND required
              GROUP BY login
              HAVING max(version) FILTER (WHERE acknowledged_at IS NOT NULL) = r.version))
        GROUP BY o.id
        """,
        now,
    )
    return {row[0]: row[1] for row in found}
