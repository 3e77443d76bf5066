"""An order with one revision of its verdict, down to each site's figures."""

from msgspec.structs import replace

from gateway.activations import views
from gateway.activations.records import OrderView
from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Page
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.orders import lookup, withholding
from gateway.orders.store import verifications
from gateway.registry import scope


async def get(gateway: Gateway, caller: Caller, order_id: int, revision: int | None) -> OrderView:
    """Return an order with a revision, or with the latest if none is named."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        readable = await lookup.readable_order(tx, caller, order_id)
        order = await views.of_readable_order(tx, caller, readable)
        number = revision or order.verification["revision"]
        if not number:
            raise ConflictError("order_not_verified", order_id=order_id)
        found = await verifications.revisions(tx.conn, Page(number - 1, limit=0), order_id)
        withheld = await withholding.orders(tx, caller, [order_id])
    if not found:
        named = Message("verdicts.revision_of", number=number, order=order_id)
        raise scope.not_found("revision", named)
    return replace(order, verification=withheld.shown(order_id, found[0]))
