"""Finding an order as a caller may see it. Another provider's order does not exist."""

from abc import ABC, abstractmethod

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.errors import NotFoundError
from gateway.orders.rules.orders import Order
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry.scope import not_found


class OrderReaders(ABC):
    """The seam through which a service lets a provider read an order that is not its own."""

    @abstractmethod
    async def admits(self, tx: Transaction, provider: str, order: Order) -> bool: ...


async def order(tx: Transaction, caller: Caller, order_id: int) -> Order:
    where = OrderFilter(id=order_id, provider=caller.provider, site=caller.site)
    if found := await orders.search(tx.conn, where):
        return found[0]
    raise not_found("order", order_id)


async def readable_order(tx: Transaction, caller: Caller, order_id: int) -> Order:
    """Return an order that the caller may read, which may be one that it cannot act on."""
    try:
        return await order(tx, caller, order_id)
    except NotFoundError:
        if caller.provider and not caller.site:
            for found in await orders.by_ids(tx.conn, [order_id]):
                for readers in tx.gateway.each(OrderReaders):
                    if await readers.admits(tx, caller.provider, found):
                        return found
        raise
