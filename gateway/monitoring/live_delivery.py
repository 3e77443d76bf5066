"""Keeping what each running order delivers, so that those who watch it cost nothing."""

import time
from dataclasses import replace
from datetime import datetime, timedelta

from gateway.activations import progress
from gateway.core.context import Gateway, Transaction
from gateway.core.periods import Period, moment
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.monitoring import board
from gateway.monitoring.rules import delivery_alarms
from gateway.monitoring.store import history
from gateway.orders.past_reads import PastReads
from gateway.orders.rules.live import Live
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import OrderState, Progress
from gateway.orders.store import live, orders
from gateway.orders.store.orders import OrderFilter

_READ_AGAIN_SECONDS = 0.05  # of each round
_REST_RATIO = 10
_LEAST_REST_SECONDS = 0.5
_AGE_SECONDS = 3  # that a figure reaches, over its own round, the rest and the next round


async def keep(gateway: Gateway, past: PastReads) -> None:
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.LIVE):
            return
        started = time.monotonic()
        window = Period(tx.now - progress.MEASURED_AFTER_END, moment(tx.now).end)
        found = [o for o in await orders.search(tx.conn, OrderFilter(window)) if o.served]
        past.forget_oldest(_READ_AGAIN_SECONDS)
        measured = await progress.measure(tx, found, past)
        await live.keep(tx.conn, found, await _states(tx, found, measured, past), measured, tx.now)
        await history.note(tx.conn, await board.of_orders(tx, found, moment(tx.now)))
        took = time.monotonic() - started
        rest = max(_LEAST_REST_SECONDS, min(took * _REST_RATIO, _AGE_SECONDS - 2 * took))
        await chores.finish(tx.conn, Chore.LIVE, tx.now, timedelta(seconds=rest))


async def _states(
    tx: Transaction, found: list[Order], measured: dict[int, Progress], past: PastReads
) -> dict[int, OrderState]:
    """Look back only at the orders that have newly come to look bad."""
    bad = [o for o in found if measured[o.id].outlook.is_bad and o.phase(tx.now) is Phase.RUNNING]
    is_failing = {n: state.is_failing for n, state in (await live.states(tx.conn, bad)).items()}
    new = [order for order in bad if not is_failing[order.id]]
    back_then = replace(tx, now=tx.now - delivery_alarms.CONFIRMED_AFTER)
    earlier = await progress.measure(back_then, new, past)
    for order in new:
        before = _state(order, earlier[order.id], back_then.now)
        is_failing[order.id] = delivery_alarms.is_confirmed(
            order, measured[order.id], before, tx.now
        )
    return {o.id: _state(o, measured[o.id], tx.now, is_failing.get(o.id, False)) for o in found}


def _state(order: Order, found: Progress, at: datetime, is_failing: bool = False) -> OrderState:
    return OrderState(found.live or Live(None, order.reduce_kw, at), found.outlook, is_failing)
