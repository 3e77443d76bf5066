"""Declaring, deciding and taking back unavailabilities. One on an order excuses nothing."""

from decimal import Decimal

from gateway.core.access import SYSTEM, Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.decisions import require_informed
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts import outages
from gateway.orders.rules.orders import Order, Status
from gateway.orders.store import orders, verifications
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.registry.rules.holdings import require_own_time
from gateway.registry.rules.unit_history import UnitHistory, firm_kw
from gateway.registry.store import membership, unit_history
from gateway.schedules import unavailability_views
from gateway.schedules.rules import unavailabilities as rules
from gateway.schedules.rules.unavailabilities import Declaration
from gateway.schedules.store import unavailabilities


async def declare(gateway: Gateway, caller: Caller, unit: str, declared: Declaration) -> Row:
    caller.require(Role.PROVIDER, Role.OPERATOR)
    if declared.requested_at or declared.earlier_year:
        caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit_ahead(tx, caller, unit)
        history = await unit_history.whole(tx.conn, unit)
        require_own_time(history, caller.provider, declared.period)
        rules.check_start(declared, tx.now, by_provider=caller.provider is not None)
        rules.check_power(declared, await _most_kw(tx, history, declared.period))
        declared, warnings = await outages.vet(tx, unit, declared)
        warnings = [*warnings, *await _overlap_warnings(tx, unit, declared)]
        stored = await unavailabilities.add(tx.conn, unit, declared, tx.now, caller)
        more = {"requested_at": declared.requested_at} if declared.requested_at else {}
        shown = await _finish(tx, caller, "unavailability.declare", stored, **more)
        return shown | {"warnings": warnings}


async def decide(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    unavailability_id: int,
    reason: str,
    seen: int | None,
    *,
    accepted: bool,
) -> Row:
    """Accept or refuse a planned outage, or force majeure for any other, at revision `seen`."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        found = await _find(tx, caller, unit, unavailability_id, "decided")
        claim = await outages.vet_decision(tx, found, accepted=accepted)
        opposed_by = found["decided_by"] if found["accepted"] is not accepted else None
        subject = Message("verdicts.unavailability", id=found["id"])
        require_informed(subject, found["revision"], seen, opposed_by)
        stored = await unavailabilities.decide(
            tx.conn, unavailability_id, claim, reason, tx.now, caller.name, accepted=accepted
        )
        action = "unavailability.accept" if accepted else "unavailability.refuse"
        return await _finish(tx, caller, action, stored, decision_reason=reason)


async def withdraw(gateway: Gateway, caller: Caller, unit: str, unavailability_id: int) -> Row:
    """It ends now, and stands for the time that has passed."""
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        found = await _find(tx, caller, unit, unavailability_id, "withdrawn")
        if found["provider"] is None:  # one of staff's may span two holders
            whole = Period(found["start"], found["end"])
            left = whole.intersection(Period(tx.now, ALWAYS.end)) or whole
            require_own_time(await unit_history.whole(tx.conn, unit), caller.provider, left)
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
        await scope.require_unit_ahead(tx, caller, unit)
        return await unavailability_views.visible(tx, caller, unit, page, window)


async def _most_kw(tx: Transaction, history: UnitHistory, period: Period) -> Decimal:
    """Return the power of a unit's sites in a period, or its firm power if that is more."""
    by_site: dict[int, Decimal] = {}
    for member in await membership.members(tx.conn, [history.code], period):
        known = by_site.get(member.site_id, Decimal(0))
        by_site[member.site_id] = max([known, *member.site.contracted_kw])
    return max([sum(by_site.values(), Decimal(0)), *map(firm_kw, history.awards_during(period))])


async def _overlap_warnings(tx: Transaction, unit: str, declared: Declaration) -> list[str]:
    if declared.unavailable_kw is None:
        return []
    standing = (await unavailabilities.outages(tx.conn, [unit], declared.period)).get(unit, [])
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
    await scope.require_unit_ahead(tx, caller, unit)
    found = await unavailabilities.get(tx.conn, unit, unavailability_id)
    if found is None or (caller.provider and found["provider"] not in (None, caller.provider)):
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
    until = stored["lapses_at"] or stored["end"]
    affected = [o.id for o in await orders.search(tx.conn, where) if o.period.start < until]
    await verifications.mark_due(tx.conn, affected)
    names = ("id", "start", "end", "unavailable_kw", "reason", "claim")
    details = {name: stored[name] for name in names} | more
    await tx.audit(caller, action, f"unit:{stored['unit']}", **details, affected_orders=affected)
    return stored | {"affected_orders": affected}
