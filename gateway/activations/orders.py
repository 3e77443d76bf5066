"""Reading orders, and what operators and providers do to one order."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.activations import store, verdicts, views
from gateway.activations.issuing import post
from gateway.activations.records import OrderView
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.delivery.store import books
from gateway.orders import lookup
from gateway.orders.rules.orders import Order, Status, require_live, take_on, withdraw
from gateway.orders.store import orders, verifications
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.schedules.store import programmes


async def get(gateway: Gateway, caller: Caller, order_id: int) -> OrderView:
    async with gateway.read() as tx:
        order = await lookup.readable_order(tx, caller, order_id)
        return await views.of_readable_order(tx, caller, order)


async def search(
    gateway: Gateway, caller: Caller, page: Page, where: OrderFilter
) -> list[OrderView]:
    where = replace(
        where, provider=scope.own_provider(caller, where.provider), site=caller.site or where.site
    )
    async with gateway.read() as tx:
        return await views.of_orders(tx, caller, await orders.search(tx.conn, where, page))


async def deliveries(
    gateway: Gateway, caller: Caller, order_id: int, page: Page, acknowledged: bool | None
) -> list[Row]:
    """List who was sent the order's current version, with what limits, and who acknowledged."""
    async with gateway.read() as tx:
        order = await lookup.order(tx, caller, order_id)
        return await books.search(tx.conn, page, order.id, order.version, caller.site, acknowledged)


async def acknowledge(
    gateway: Gateway, caller: Caller, order_id: int, version: int, note: str | None
) -> OrderView:
    """Acknowledge an order: with a site's token for that site alone, otherwise as a whole.

    That lifts a refusal, while the order is live. A book's acknowledgement never does: a device
    gives it by itself, whatever its provider has said.
    """
    caller.require(Role.OPERATOR, Role.PROVIDER, allow_site=True)
    async with gateway.write(Lock.ORDERS) as tx:
        order = await lookup.order(tx, caller, order_id)
        if version != order.version:
            raise ConflictError(
                "wrong_version", order_id=order_id, version=order.version, other_version=version
            )
        await record_acknowledgement(tx, caller, order, note=note)
        return await views.of_order(tx, caller, order_id)


async def record_acknowledgement(
    tx: Transaction, caller: Caller, order: Order, **details: object
) -> None:
    """Acknowledge the present version, under Lock.ORDERS. `details` go to the audit log."""
    taken = order if caller.site else take_on(order, tx.now, caller.name)
    if taken != order:
        await orders.update(tx.conn, [taken])
    if login := caller.site or caller.provider:
        await books.acknowledge(tx.conn, order.id, order.version, login, tx.now)
    if taken.declined_at != order.declined_at:
        details["lifts_refusal_of"] = order.declined_at
    details["version"] = order.version
    await tx.audit(caller, "order.acknowledge", f"order:{order.id}", **details)


async def decline(gateway: Gateway, caller: Caller, order_id: int, reason: str | None) -> OrderView:
    """Note a refusal. The order stands and is verified, but its power shows as at risk."""
    caller.require(Role.OPERATOR, Role.PROVIDER)
    async with gateway.write(Lock.ORDERS) as tx:
        order = await lookup.order(tx, caller, order_id)
        require_live(order, tx.now, "declined")
        declined = replace(order, declined_at=order.declined_at or tx.now, declined_reason=reason)
        await orders.update(tx.conn, [declined])
        await tx.audit(caller, "order.decline", f"order:{order_id}", reason=reason)
        return await views.of_order(tx, caller, order_id)


async def cancel(gateway: Gateway, caller: Caller, order_id: int, reason: str | None) -> OrderView:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING, Lock.ORDERS) as tx:
        order = await lookup.order(tx, caller, order_id)
        if order.status is Status.ISSUED:
            order = withdraw(order, tx.now)
            await store_versions(tx, [order])
            await store.set_aside(tx.conn, order_id)
            await tx.audit(
                caller, "order.cancel", f"order:{order_id}", status=order.status, reason=reason
            )
        return await views.of_order(tx, caller, order_id)


async def store_versions(tx: Transaction, changed: Sequence[Order]) -> None:
    """Store new versions of orders, send them, and have them verified on their new terms."""
    await orders.update(tx.conn, changed)
    baselines = await programmes.frozen(tx.conn, [order.id for order in changed])
    await post(tx, changed, baselines)
    await verifications.mark_due(tx.conn, [order.id for order in changed])
    await verdicts.revise_unlocked(tx, [order.id for order in changed if order.served is None])
