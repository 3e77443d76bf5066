"""An operator's decision on an order's verdict."""

from gateway.activations import verdicts, views
from gateway.activations.records import OrderView
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.decisions import require_informed
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.orders import lookup
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.orders import Phase
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import verifications


async def decide(
    gateway: Gateway, caller: Caller, order_id: int, verdict: Verdict, reason: str, seen: int | None
) -> OrderView:
    """Make a verdict final. `seen` is the revision that the operator read."""
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        order = await lookup.order(tx, caller, order_id)
        if order.served is None:
            raise ConflictError("order_void", order_id=order_id)
        if order.phase(tx.now) is not Phase.ENDED:
            raise ConflictError("order_not_ended", order_id=order_id, end=madrid(order.period.end))
        await verifications.lock(tx.conn, [order_id])
        latest = (await verifications.latest(tx.conn, [order_id])).get(order_id, {"revision": 0})
        standing = (await verifications.decisions(tx.conn, [order_id])).get(order_id)
        opposed_by = standing.by if standing and standing.verdict is not verdict else None
        subject = Message("verdicts.order", order=order_id)
        require_informed(subject, latest["revision"], seen, opposed_by)
        await verdicts.revise(tx, [order_id])  # keep on record what the operator decided upon
        await verifications.add_decision(
            tx.conn, order_id, Decision(verdict, reason, caller.name, tx.now)
        )
        await verdicts.revise(tx, [order_id])
        await tx.audit(caller, "order.decide", f"order:{order_id}", verdict=verdict, reason=reason)
        return await views.of_order(tx, caller, order_id)
