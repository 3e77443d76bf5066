"""Declaring and withdrawing unavailabilities. One that falls on an order excuses nothing."""

from decimal import Decimal

from gateway.rules.access import SYSTEM, Caller, Role
from gateway.rules.errors import ConflictError
from gateway.rules.orders import Order, Status
from gateway.rules.periods import Period
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.store import orders, unavailabilities, verifications
from gateway.store.database import Lock, Page, Row
from gateway.store.orders import OrderFilter


async def declare(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    period: Period,
    unavailable_kw: Decimal | None,
    reason: str,
) -> Row:
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        stored = await unavailabilities.add(
            tx.conn, unit, period, unavailable_kw, reason, tx.now, caller.name
        )
        return await _finish(tx, caller, "unavailability.declare", stored)


async def withdraw(gateway: Gateway, caller: Caller, unit: str, unavailability_id: int) -> Row:
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        stored = await unavailabilities.withdraw(tx.conn, unit, unavailability_id, tx.now)
        if stored is None:
            raise scope.not_found("unavailability", unavailability_id)
        if stored["order_id"] is not None:
            raise ConflictError(
                "found_by_test",
                f"Unavailability {unavailability_id} was found by the test of order "
                f"{stored['order_id']}, so it cannot be withdrawn. It follows that verdict.",
            )
        return await _finish(tx, caller, "unavailability.withdraw", stored)


async def follow_test(tx: Transaction, order: Order, hidden: list[Period]) -> None:
    """Keep what a test found in step with its verdict. The audit log has each change."""
    if hidden != await unavailabilities.found_by(tx.conn, order.id):
        await unavailabilities.replace_found(tx.conn, order, hidden, tx.now)
        action = "unavailability.find" if hidden else "unavailability.clear"
        await tx.audit(SYSTEM, action, f"unit:{order.unit}", order=order.id, periods=hidden)


async def search(
    gateway: Gateway, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_unit(tx, caller, unit)
        return await unavailabilities.search(tx.conn, page, unit, window)


async def _finish(tx: Transaction, caller: Caller, action: str, stored: Row) -> Row:
    where = OrderFilter(
        Period(stored["start"], stored["end"]), unit=stored["unit"], status=Status.ISSUED
    )
    affected = [order.id for order in await orders.search(tx.conn, where)]
    await verifications.mark_due(tx.conn, affected)
    details = {name: stored[name] for name in ("id", "start", "end", "unavailable_kw", "reason")}
    await tx.audit(caller, action, f"unit:{stored['unit']}", **details, affected_orders=affected)
    return stored | {"affected_orders": affected}
