"""Declaring, deciding and taking back unavailabilities. One on an order excuses nothing."""

from gateway.rules.access import SYSTEM, Caller, Role
from gateway.rules.errors import ConflictError
from gateway.rules.interruptibility.outages import Declaration
from gateway.rules.orders import Order, Status
from gateway.rules.periods import Period
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.services.interruptibility import outages
from gateway.store import availability, orders, unavailabilities, verifications
from gateway.store.database import Lock, Page, Row
from gateway.store.orders import OrderFilter


async def declare(gateway: Gateway, caller: Caller, unit: str, declared: Declaration) -> Row:
    caller.require(Role.PROVIDER, Role.OPERATOR)
    if declared.requested_at:
        caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        declared, warnings = await outages.vet(tx, unit, declared)
        warnings = [*warnings, *await _overlap_warnings(tx, unit, declared)]
        stored = await unavailabilities.add(tx.conn, unit, declared, tx.now, caller.name)
        more = {"requested_at": declared.requested_at} if declared.requested_at else {}
        shown = await _finish(tx, caller, "unavailability.declare", stored, **more)
        return shown | {"warnings": warnings}


async def decide(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    unavailability_id: int,
    reason: str,
    *,
    accepted: bool,
) -> Row:
    """Accept or refuse a planned outage, or force majeure for any other."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        found = await _find(tx, caller, unit, unavailability_id, "decided")
        claim = await outages.vet_decision(tx, found, accepted=accepted)
        stored = await unavailabilities.decide(
            tx.conn, unavailability_id, claim, reason, tx.now, caller.name, accepted=accepted
        )
        action = "unavailability.accept" if accepted else "unavailability.refuse"
        return await _finish(tx, caller, action, stored, decision_reason=reason)


async def withdraw(gateway: Gateway, caller: Caller, unit: str, unavailability_id: int) -> Row:
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await _find(tx, caller, unit, unavailability_id, "withdrawn")
        stored = await unavailabilities.withdraw(tx.conn, unavailability_id, tx.now)
        return await _finish(tx, caller, "unavailability.withdraw", stored)


async def annul(
    gateway: Gateway, caller: Caller, unit: str, unavailability_id: int, reason: str
) -> Row:
    """Take back one declared by mistake. It may spare a penalty, so a provider cannot."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await _find(tx, caller, unit, unavailability_id, "annulled")
        stored = await unavailabilities.annul(tx.conn, unavailability_id, tx.now)
        return await _finish(tx, caller, "unavailability.annul", stored, decision_reason=reason)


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


async def _overlap_warnings(tx: Transaction, unit: str, declared: Declaration) -> list[str]:
    if declared.unavailable_kw is None:
        return []
    standing = (await availability.outages(tx.conn, [unit], declared.period)).get(unit, [])
    return [
        f"It overlaps unavailability {other.id}. Only the larger counts while both stand: if they "
        f"are separate outages, declare their sum."
        for other in standing
        if other.kw is not None and other.period.overlaps(declared.period)
    ]


async def _find(
    tx: Transaction, caller: Caller, unit: str, unavailability_id: int, to_be: str
) -> Row:
    """One that a person declared."""
    await scope.require_unit(tx, caller, unit)
    found = await unavailabilities.get(tx.conn, unit, unavailability_id)
    if found is None:
        raise scope.not_found("unavailability", unavailability_id)
    if found["order_id"] is not None:
        raise ConflictError(
            "found_by_test",
            f"Unavailability {unavailability_id} was found by the test of order "
            f"{found['order_id']}, so it cannot be {to_be}. It follows that verdict.",
        )
    return found


async def _finish(tx: Transaction, caller: Caller, action: str, stored: Row, **more: object) -> Row:
    where = OrderFilter(
        Period(stored["start"], stored["end"]), unit=stored["unit"], status=Status.ISSUED
    )
    affected = [order.id for order in await orders.search(tx.conn, where)]
    await verifications.mark_due(tx.conn, affected)
    names = ("id", "start", "end", "unavailable_kw", "reason", "claim")
    details = {name: stored[name] for name in names} | more
    await tx.audit(caller, action, f"unit:{stored['unit']}", **details, affected_orders=affected)
    return stored | {"affected_orders": affected}
