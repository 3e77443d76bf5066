"""Where orders are heading: measured by a worker, and read by anyone at little cost."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.periods import MINUTE
from gateway.core.store import clock
from gateway.orders import withholding
from gateway.orders.past_reads import PastReads
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import Outlook, Progress
from gateway.orders.rules.verification import ZERO
from gateway.orders.store import live

MEASURED_AFTER_END = 2 * MINUTE  # by when an order has its verdict

_UNKNOWN = Progress(Outlook.UNKNOWN, ZERO, complete=False)


async def measure(tx: Transaction, orders: Sequence[Order], past: PastReads) -> dict[int, Progress]:
    """Work out the progress of orders that are not void, as it stood at `tx.now`."""
    by_verifier = defaultdict(list)
    for order in orders:
        by_verifier[verifier_of(tx.gateway, order)].append(order)
    measured = dict.fromkeys((order.id for order in orders), _UNKNOWN)
    for verifier, own in by_verifier.items():
        measured |= await verifier.progress(tx, own, past)
    return measured


async def of_order(tx: Transaction, caller: Caller, order: Order) -> Progress:
    """Return an order's progress. If it runs and the worker has nothing fresh, it is unknown."""
    if order.served is None:
        return Progress(Outlook.VOID, ZERO)
    running = [order] if order.phase(tx.now) is Phase.RUNNING else []
    if (await withholding.orders(tx, caller, [order.id])).still_unconfirmed.get(order.id):
        found = _UNKNOWN
    elif (await clock.state(tx.conn))["speed"] and (kept := await live.progress(tx.conn, order)):
        found = kept
    elif running and not tx.gateway.sandbox:  # give its terms, which need no readings
        before = replace(tx, now=order.period.start - MINUTE)
        terms = (await measure(before, [order], PastReads()))[order.id]
        found = replace(terms, outlook=Outlook.UNKNOWN, complete=False)
    else:  # a sandbox's clock stops and jumps, and its user expects an answer that has followed
        found = (await measure(tx, [order], PastReads()))[order.id]
    state = (await live.states(tx.conn, running)).get(order.id)
    return replace(found, live=state.live if state else None)
