"""How an order is going, as its reader may see it."""

from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.orders import lookup, withholding
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Outlook, Progress
from gateway.orders.rules.verification import ZERO
from gateway.registry import scope


async def get(gateway: Gateway, caller: Caller, order_id: int) -> Progress:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await of_order(tx, caller, await lookup.order(tx, caller, order_id))


async def of_order(tx: Transaction, caller: Caller, order: Order) -> Progress:
    period = order.served
    if period is None:
        return Progress(Outlook.VOID, ZERO)
    if (await withholding.orders(tx, caller, [order.id])).still_unconfirmed.get(order.id):
        return Progress(Outlook.UNKNOWN, ZERO, complete=False)
    return await verifier_of(tx.gateway, order).progress(tx, order, period)
