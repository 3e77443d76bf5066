"""Declaring and withdrawing unavailabilities. One that falls on an order excuses nothing."""

from decimal import Decimal

from gateway.rules.access import Caller, Role
from gateway.rules.orders import Status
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
        return await _finish(tx, caller, "unavailability.withdraw", stored)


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
