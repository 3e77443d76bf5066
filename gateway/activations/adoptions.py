"""An operator's adoption of a programme that came after its order."""

from gateway.activations import orders as order_service
from gateway.activations import verdicts, views
from gateway.activations.records import OrderView
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock
from gateway.core.errors import ConflictError
from gateway.orders import lookup
from gateway.orders.rules.duties import Reduce
from gateway.orders.rules.orders import Order, Phase, shorten
from gateway.orders.store import verifications
from gateway.schedules.rules.programmes import Adoption, Baseline, in_force
from gateway.schedules.store import programmes


async def adopt(
    gateway: Gateway, caller: Caller, order_id: int, programme_id: int, reason: str
) -> OrderView:
    """Give an order this programme, in the quarter-hours that have none or an annulled one."""
    caller.require(Role.OPERATOR)
    async with gateway.write() as waiting:
        await verifications.lock(waiting.conn, [order_id])  # first: a meter file may hold it long
        tx = await waiting.taking(Lock.PLANNING, Lock.ORDERS)
        order = await lookup.order(tx, caller, order_id)
        baseline = (await candidates(tx, order)).get(programme_id)
        if not baseline:
            raise ConflictError(
                "nothing_to_adopt", programme_id=programme_id, order_id=order_id, unit=order.unit
            )
        adoption = Adoption(reason, caller.name, tx.now)
        await programmes.adopt(tx.conn, order_id, programme_id, baseline, adoption)
        if order.phase(tx.now) is Phase.ENDED:
            await verdicts.revise(tx, [order_id])
        else:  # a new version, to the same end, carries the limits
            await order_service.store_versions(tx, [shorten(order, order.period.end, tx.now)])
        details = {"programme_id": programme_id, "reason": reason, "quarters": len(baseline)}
        await tx.audit(caller, "order.adopt_programme", f"order:{order_id}", **details)
        return await views.of_order(tx, caller, order_id)


async def candidates(tx: Transaction, order: Order) -> dict[int, Baseline]:
    """Return, by programme and in order of receipt, what each would add to an order's baseline."""
    if not isinstance(order.duty, Reduce) or not order.served:
        return {}
    frozen = in_force((await programmes.frozen(tx.conn, [order.id]))[order.id])
    if not (lacking := set(order.served.quarters()) - frozen.keys()):
        return {}
    return {
        programme_id: added
        for _, programme_id, planned in await programmes.in_force(
            tx.conn, [order.unit], order.served
        )
        if (added := {quarter: kw for quarter, kw in planned.items() if quarter in lacking})
    }
