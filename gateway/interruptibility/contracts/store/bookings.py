"""Orders to interrupt, as their limits and their rotation see them."""

from collections.abc import Sequence
from decimal import Decimal

from gateway.core.database.connections import Connection
from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.orders.rules.duties import Option, Use


async def of_contracts(conn: Connection, codes: Sequence[str]) -> dict[str, list[Booking]]:
    """Return each contract's orders, in order of time."""
    found = await conn.fetch(
        """
        SELECT execution ->> 'contract', id, start_at, end_at, execution ->> 'option',
               execution ->> 'use', withdrawn_at
        FROM orders WHERE execution IS NOT NULL AND execution ->> 'contract' = ANY($1)
        ORDER BY start_at, id
        """,
        codes,
    )
    bookings: dict[str, list[Booking]] = {code: [] for code in codes}
    for code, order_id, start, end, option, use, withdrawn_at in found:
        bookings[code].append(
            Booking(order_id, Period(start, end), Option(option), Use(use), withdrawn_at)
        )
    return bookings


async def economic_kw(conn: Connection, hour: Period) -> Decimal:
    """Return the power of the economic orders that stand in an hour, or have run in it."""
    total_kw: Decimal = await conn.fetchval(
        """
        SELECT coalesce(sum(reduce_kw), 0) FROM orders
        WHERE end_at > $1 AND start_at < $2 AND status <> 'cancelled'
          AND execution ->> 'use' = 'economic'
        """,
        *(hour.start, hour.end),
    )
    return total_kw
