"""What the worker last measured of each running order."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec

from gateway.core.database.connections import Connection
from gateway.orders.rules.live import Live
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import OrderState, Outlook, Progress

_encode = msgspec.msgpack.Encoder().encode
_STATE, _PROGRESS = msgspec.msgpack.Decoder(OrderState), msgspec.msgpack.Decoder(Progress)
# A figure is good for 15 s, by the real clock and by the gateway's, which a sandbox may move.
_IS_FRESH = """
    measured_at > clock_timestamp() - interval '15 s' AND (SELECT relevo_now()) BETWEEN as_of
    AND as_of + interval '15 s' * (SELECT greatest(clock_speed, 1) FROM installation)
"""


async def keep(
    conn: Connection,
    orders: Sequence[Order],
    states: Mapping[int, OrderState],
    progress: Mapping[int, Progress],
    now: datetime,
) -> None:
    """Make these the orders that are measured."""
    await conn.execute(
        """
        WITH gone AS (DELETE FROM live_orders WHERE order_id NOT IN (SELECT unnest($1::bigint[])))
        INSERT INTO live_orders (order_id, version, state, progress, as_of, measured_at)
        SELECT *, $5, now() FROM unnest($1::bigint[], $2::int[], $3::bytea[], $4::bytea[])
        ON CONFLICT (order_id) DO UPDATE SET (version, state, progress, as_of, measured_at)
            = (excluded.version, excluded.state, excluded.progress, $5, now())
        """,
        *([order.id for order in orders], [order.version for order in orders]),
        [_encode(states[order.id]) for order in orders],
        [_encode(progress[order.id]) for order in orders],
        now,
    )


async def states(conn: Connection, running: Sequence[Order]) -> dict[int, OrderState]:
    """Return the state of each running order. All is unknown of one with no fresh figure."""
    if not running:
        return {}
    found = await conn.fetch(
        f"SELECT order_id, as_of, CASE WHEN {_IS_FRESH} THEN state END FROM live_orders"
        " WHERE order_id = ANY($1)",
        [order.id for order in running],
    )
    as_of = {order_id: at for order_id, at, _ in found}
    fresh = {order_id: _STATE.decode(state) for order_id, _, state in found if state}
    return {
        order.id: fresh.get(order.id)
        or OrderState(
            Live(None, order.reduce_kw, as_of.get(order.id)), Outlook.UNKNOWN, is_fresh=False
        )
        for order in running
    }


async def progress(conn: Connection, order: Order) -> Progress | None:
    stored = await conn.fetchval(
        f"SELECT progress FROM live_orders WHERE order_id = $1 AND version = $2 AND {_IS_FRESH}",
        *(order.id, order.version),
    )
    return _PROGRESS.decode(stored) if stored else None
