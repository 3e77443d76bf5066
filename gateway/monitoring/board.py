"""Loading the board: the shifts that are running or to come, with their orders' live figures."""

from collections import defaultdict
from collections.abc import Sequence

from gateway.activations import store as activations
from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS, Period
from gateway.monitoring.rules.board import Board, BoardOrder, BoardShift
from gateway.orders.rules.orders import Order, Phase, Status
from gateway.orders.store import live, orders
from gateway.orders.store.orders import OrderFilter


async def read(tx: Transaction, window: Period | None = None) -> Board:
    """Return the whole gateway's board, by default from now on."""
    window = window or Period(tx.now, ALWAYS.end)
    found = await orders.search(tx.conn, OrderFilter(window, status=Status.ISSUED))
    return await of_orders(tx, found, window)


async def of_orders(tx: Transaction, found: Sequence[Order], window: Period) -> Board:
    """Return the board of a window, whose orders are all among those `found`."""
    states = await live.states(tx.conn, [o for o in found if o.phase(tx.now) is Phase.RUNNING])
    standing = defaultdict(list)
    for order in found:
        if order.status is Status.ISSUED:
            shown = BoardOrder(
                order, states.get(order.id), order.at_risk_kw(tx.now), order.cover_kw(tx.now)
            )
            standing[order.activation_id, order.shift].append(shown)
    shifts = [
        BoardShift(
            now=tx.now,
            activation=activation,
            number=shift.number,
            period=shift.period,
            need_kw=shift.need_kw,
            orders=standing[activation.id, shift.number],
        )
        for activation, shift in await activations.standing_shifts(tx.conn, window)
    ]
    return Board(tx.now, shifts)
