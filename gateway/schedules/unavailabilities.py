"""Declaring and taking back unavailabilities. One on an order excuses nothing."""

from abc import ABC, abstractmethod
from decimal import Decimal

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, MADRID, Period, madrid_year
from gateway.registry import scope
from gateway.registry.rules.unit_history import UnitHistory, firm_kw, require_own_time
from gateway.registry.seams import ChangeFollower
from gateway.registry.store import membership, unit_history
from gateway.schedules.rules import unavailabilities as rules
from gateway.schedules.rules.unavailabilities import Declaration
from gateway.schedules.store import stress_hours, unavailabilities

_BLANKS: Row = {"reason": "", "declared_by": "", "decision_reason": None, "decided_by": None}


class ClaimRules(ABC):
    """The seam through which a service admits claims that an unavailability should not count."""

    @abstractmethod
    async def vet(
        self, tx: Transaction, unit: str, declared: Declaration
    ) -> tuple[Declaration, list[Message]]:
        """Refuse a declaration, or return what is to be stored of it, with any warnings."""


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
        warnings: list[Message] = []
        for service in gateway.each(ClaimRules):
            declared, cautions = await service.vet(tx, unit, declared)
            warnings += cautions
        warnings += await _overlap_warnings(tx, unit, declared)
        stored = await unavailabilities.add(tx.conn, unit, declared, tx.now, caller)
        more = {"requested_at": declared.requested_at} if declared.requested_at else {}
        shown = await note_change(tx, caller, "unavailability.declare", stored, **more)
        return shown | {"warnings": warnings}


async def withdraw(gateway: Gateway, caller: Caller, unit: str, unavailability_id: int) -> Row:
    """End an unavailability now. It stands for the time that has passed."""
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        found = await find_declared(tx, caller, unit, unavailability_id, "withdrawn")
        if found["provider"] is None:  # one of staff's may span two holders
            whole = Period(found["start"], found["end"])
            left = whole.intersection(Period(tx.now, ALWAYS.end)) or whole
            require_own_time(await unit_history.whole(tx.conn, unit), caller.provider, left)
        stored = await unavailabilities.withdraw(tx.conn, unavailability_id, tx.now)
        return await note_change(tx, caller, "unavailability.withdraw", stored)


async def annul(
    gateway: Gateway, caller: Caller, unit: str, unavailability_id: int, reason: str
) -> Row:
    """Take back a mistaken unavailability. That may spare a penalty, so a provider cannot."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        await find_declared(tx, caller, unit, unavailability_id, "annulled")
        stored = await unavailabilities.annul(tx.conn, unavailability_id, tx.now)
        return await note_change(tx, caller, "unavailability.annul", stored, decision_reason=reason)


async def search(
    gateway: Gateway, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_unit_ahead(tx, caller, unit)
        return await visible_to(tx, caller, unit, page, window)


async def visible_to(
    tx: Transaction, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    """Return the outages of the caller's time and, of others that it pays for, time and power."""
    billed = await _billed_hours(tx, caller.provider, unit, window) if caller.provider else []
    found = await unavailabilities.search(tx.conn, page, unit, window, caller.provider, billed)
    return [row | _BLANKS if row["withheld"] else row for row in found]


async def _billed_hours(tx: Transaction, provider: str, unit: str, window: Period) -> list[Period]:
    """Return the stress hours whose declarations make the provider's availability penalty."""
    history = await unit_history.whole(tx.conn, unit)
    return [
        hours
        for hours in await stress_hours.overlapping(tx.conn, window)
        if (then := history.at(hours.start))
        and rules.is_declared(then.kind)
        and history.holder(madrid_year(hours.start.astimezone(MADRID).year)) == provider
    ]


async def _most_kw(tx: Transaction, history: UnitHistory, period: Period) -> Decimal:
    """Return the power of a unit's sites in a period, or its firm power if that is more."""
    by_site: dict[int, Decimal] = {}
    for member in await membership.members(tx.conn, [history.code], period):
        known = by_site.get(member.site_id, Decimal(0))
        by_site[member.site_id] = max([known, *member.site.contracted_kw])
    return max([sum(by_site.values(), Decimal(0)), *map(firm_kw, history.awards_during(period))])


async def _overlap_warnings(tx: Transaction, unit: str, declared: Declaration) -> list[Message]:
    if declared.unavailable_kw is None:
        return []
    others = (await unavailabilities.outages(tx.conn, [unit], declared.period)).get(unit, [])
    return [
        Message("schedules.overlapping_outage", id=other.id)
        for other in others
        if other.kw is not None and other.period.overlaps(declared.period)
    ]


async def find_declared(
    tx: Transaction, caller: Caller, unit: str, unavailability_id: int, to_be: str
) -> Row:
    """Return an unavailability that a person declared, and that the caller may change."""
    await scope.require_unit_ahead(tx, caller, unit)
    found = await unavailabilities.get(tx.conn, unit, unavailability_id)
    if found is None or (caller.provider and found["provider"] not in (None, caller.provider)):
        raise scope.not_found("unavailability", unavailability_id)
    if found["order_id"] is not None:
        raise ConflictError(f"found_by_test.{to_be}", id=unavailability_id, order=found["order_id"])
    return found


async def note_change(
    tx: Transaction, caller: Caller, action: str, stored: Row, **more: object
) -> Row:
    """Have the orders follow a stored unavailability, audit it, and return it with their ids."""
    period, until = Period(stored["start"], stored["end"]), stored["lapses_at"] or stored["end"]
    affected = []
    for follower in tx.gateway.each(ChangeFollower):
        affected += await follower.unavailability_changed(tx, stored["unit"], period, until)
    names = ("id", "start", "end", "unavailable_kw", "reason", "claim")
    details = {name: stored[name] for name in names} | more
    await tx.audit(caller, action, f"unit:{stored['unit']}", **details, affected_orders=affected)
    return stored | {"affected_orders": affected}
