"""Activations' orders, summed so that nothing names a unit or a provider."""

from collections import defaultdict
from datetime import datetime

from gateway.capacity.ordering.rules.notices import Notice, OrderGroup, notice
from gateway.core.database.connections import Connection, Page
from gateway.core.periods import Period
from gateway.orders.rules.orders import ActivationKind, Status
from gateway.service_names import Service


async def search(
    conn: Connection, page: Page, window: Period, kind: ActivationKind | None, now: datetime
) -> list[Notice]:
    """Return the notices that overlap `window`, even in time that an amendment has cut off."""
    after, order = page.by_id()
    found = await conn.fetch(
        f"""
        SELECT id, kind, issued_at FROM activations a
        WHERE {after} AND service = $3 AND ($6::text IS NULL OR kind = $6) AND EXISTS (
            SELECT FROM orders WHERE activation_id = a.id AND start_at < $5 AND $4 < first_end_at)
        ORDER BY {order} LIMIT $2
        """,
        *(page.after, page.fetch, Service.CAPACITY, window.start, window.end, kind),
    )
    sums = await conn.fetch(
        """
        SELECT activation_id, start_at, end_at, first_end_at, status,
               date_trunc('minute', withdrawn_at), sum(reduce_kw)
        FROM orders WHERE activation_id = ANY($1) GROUP BY 1, 2, 3, 4, 5, 6
        """,
        [row["id"] for row in found],
    )
    groups = defaultdict(list)
    for key, start, end, first_end, status, withdrawn_at, kw in sums:
        groups[key].append(OrderGroup(start, end, first_end, Status(status), withdrawn_at, kw))
    return [
        notice(row["id"], ActivationKind(row["kind"]), row["issued_at"], groups[row["id"]], now)
        for row in found
    ]
