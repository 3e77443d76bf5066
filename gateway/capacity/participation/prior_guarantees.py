"""Requiring, depositing and ending the guarantees given before each year of service."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from decimal import Decimal

from gateway.capacity.participation.rules import prior_guarantees as rules
from gateway.capacity.participation.rules.prior_guarantees import NextMovement, PriorGuarantee
from gateway.capacity.participation.rules.qualification import was_qualified
from gateway.capacity.participation.store import exits, qualifications
from gateway.capacity.participation.store import prior_guarantees as stored_guarantees
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, madrid_year
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.registry.rules.records import kw
from gateway.registry.rules.unit_history import firm_kw
from gateway.registry.store import unit_history
from gateway.settlement import guarantee_ledger
from gateway.settlement.rules.guarantees import Movement, MovementKind, require_past
from gateway.settlement.rules.money import ZERO_EUR


@dataclass(frozen=True, slots=True)
class PriorFilter:
    provider: str | None = None
    unit: str | None = None
    year: int | None = None
    status: rules.PriorStatus | None = None
    movement_due: bool | None = None


@dataclass(frozen=True, slots=True)
class GuaranteeRequest:
    unit: str
    year: int
    auction_on: date
    eur_per_mw: Decimal
    firm_kw: Decimal | None = None  # by default, all that the unit starts the year with


async def search(gateway: Gateway, caller: Caller, page: Page, where: PriorFilter) -> list[Row]:
    scope.require_reader(caller)
    provider = scope.own_provider(caller, where.provider)
    async with gateway.read() as tx:
        today, everything = madrid_day(tx.now), await stored_guarantees.of_units(tx.conn)
        wanted = [
            each
            for each in everything
            if each.id > (page.after or 0)
            and provider in (None, each.provider)
            and where.unit in (None, each.unit)
            and where.year in (None, each.year)
            and where.status in (None, each.status(today))
        ]
        if where.movement_due is None:
            wanted = wanted[: page.fetch]
        due = await _next_movements(tx, wanted, everything)
    moving = {key for key, each in due.items() if each.kind}
    found = [each for each in wanted if where.movement_due in (None, each.id in moving)]
    return [_view(each, due.get(each.id), today) for each in found[: page.fetch]]


async def get(gateway: Gateway, caller: Caller, guarantee_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _view_by_id(tx, caller, guarantee_id)


async def require(gateway: Gateway, caller: Caller, request: GuaranteeRequest) -> Row:
    """Require a guarantee for a unit, year and auction, of its holder as service starts."""
    caller.require(Role.ANALYST)
    code, year = request.unit, madrid_year(request.year)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_unit(tx, caller, code)
        require_past("auction_on", request.auction_on, madrid_day(tx.now))
        history = (await unit_history.during(tx.conn, year, [code])).get(code)
        held = history.awards_during(year) if history else ()
        starts = sorted(award.period.start for awards in held for award in awards)
        start = next((each for each in starts if madrid_day(each) > request.auction_on), None)
        if history is None or start is None or (unit := history.at(start)) is None:
            raise InvalidError(
                "no_award_to_cover", code=code, year=request.year, auction_on=request.auction_on
            )
        of_year = _not_cancelled(await stored_guarantees.of_units(tx.conn, [code]), request.year)
        others = [each for each in of_year if each.provider == unit.provider]
        for other in others:
            if other.auction_on == request.auction_on and not other.replaces:
                raise ConflictError("already_required", twin=other.id)
        free_kw = firm_kw(history.awards_at(start)) - sum(each.firm_kw for each in others)
        uncovered = Message("prior_guarantee.unit_uncovered", unit=code)
        terms = _within(request.firm_kw, free_kw, uncovered), request.eur_per_mw, request.auction_on
        new = PriorGuarantee(code, unit.provider, request.year, start, *terms)
        return await _add(tx, caller, new)


async def require_of_receiver(
    gateway: Gateway,
    caller: Caller,
    guarantee_id: int,
    provider: str,
    unit: str | None,
    taken_kw: Decimal | None,
) -> Row:
    """Require the same guarantee for the power that a transfer or a cession hands over."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        giver, everything = await _find(tx, caller, guarantee_id)
        unit = unit or giver.unit
        await scope.require_provider(tx, caller, provider)
        await scope.require_unit(tx, caller, unit)
        if (provider, unit) == (giver.provider, giver.unit):
            raise InvalidError("same_receiver")
        if not giver.held_eur:
            raise rules.nothing_held(giver)
        of_year = _not_cancelled(everything, giver.year)
        others = [each for each in of_year if each.replaces == giver.id]
        if twin := [each for each in others if (each.provider, each.unit) == (provider, unit)]:
            raise ConflictError("already_required", twin=twin[0].id)
        free_kw = giver.firm_kw - sum(each.firm_kw for each in others)
        uncovered = Message("prior_guarantee.no_receiver", guarantee=giver.id)
        taken_kw = _within(taken_kw, free_kw, uncovered)
        new = replace(giver, provider=provider, unit=unit, firm_kw=taken_kw, replaces=giver.id)
        return await _add(tx, caller, new)


async def deposit(
    gateway: Gateway,
    caller: Caller,
    guarantee_id: int,
    amount_eur: Decimal,
    reference: str,
    deposited_on: date | None,
) -> Row:
    """Record the receipt of the Caja General de Depósitos."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        guarantee, _ = await _find(tx, caller, guarantee_id)
        today = madrid_day(tx.now)
        rules.check_deposit(guarantee, amount_eur, deposited_on or today, today)
        movement = _movement(guarantee, MovementKind.DEPOSIT, amount_eur, None)
        receipt = replace(movement, reference=reference, deposited_on=deposited_on or today)
        await guarantee_ledger.record(tx, caller, receipt)
        return await _view_by_id(tx, caller, guarantee_id)


async def cancel(gateway: Gateway, caller: Caller, guarantee_id: int, reason: str) -> Row:
    """Take back a requirement that was never met."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        guarantee, _ = await _find(tx, caller, guarantee_id)
        rules.require_untouched(guarantee)
        movement = _movement(guarantee, MovementKind.CANCELLATION, guarantee.held_eur, reason)
        await guarantee_ledger.record(tx, caller, movement)
        return await _view_by_id(tx, caller, guarantee_id)


async def record_movement(
    gateway: Gateway,
    caller: Caller,
    guarantee_id: int,
    kind: MovementKind,
    reason: str | None,
    *,
    permits_lapsed: bool = False,
) -> Row:
    """Release, forfeit or execute what is due. Only a person knows of lapsed access permits."""
    caller.require(Role.ANALYST)
    if permits_lapsed and not reason:
        raise InvalidError("reason_missing.lapsed_permits")
    async with gateway.write(Lock.SETTLEMENT) as tx:
        guarantee, everything = await _find(tx, caller, guarantee_id)
        if permits_lapsed and guarantee.held_eur:
            amount_eur = guarantee.held_eur
        else:
            due = (await _next_movements(tx, [guarantee], everything)).get(guarantee_id)
            due = rules.require_due(guarantee, due, kind)
            amount_eur, reason = due.amount_eur, reason or str(due.detail)
        await guarantee_ledger.record(tx, caller, _movement(guarantee, kind, amount_eur, reason))
        return await _view_by_id(tx, caller, guarantee_id)


async def at_stake_eur(tx: Transaction, unit: str, provider: str) -> Decimal:
    """Return how much of a provider's guarantees for a unit is due to be forfeited or executed."""
    everything = await stored_guarantees.of_units(tx.conn)
    own = [each for each in everything if (each.unit, each.provider) == (unit, provider)]
    due = (await _next_movements(tx, own, everything)).values()
    lost = (each for each in due if each.kind not in (None, MovementKind.RELEASE))
    return sum((each.amount_eur for each in lost), ZERO_EUR)


async def _next_movements(
    tx: Transaction, wanted: Sequence[PriorGuarantee], everything: Sequence[PriorGuarantee]
) -> dict[int, NextMovement]:
    """Return, by id, the next movement of each of `wanted` that holds money."""
    if not (held := [each for each in wanted if each.held_eur]):
        return {}
    ids, codes = {each.id for each in held}, {each.unit for each in held}
    givers = {each.replaces for each in held}
    related = {each.unit for each in everything if each.replaces in ids or each.id in givers}
    holdings = rules.Holdings(
        everything, await unit_history.during(tx.conn, ALWAYS, [*codes | related])
    )
    records = await qualifications.histories(tx.conn, list(codes))
    exit_days = defaultdict(list)
    for each in await exits.all_exits(tx.conn):
        exit_days[each.unit, each.provider].append(madrid_day(each.at))
    found = {}
    for guarantee in held:
        left_on = exit_days[guarantee.unit, guarantee.provider]
        facts = replace(
            holdings.circumstances(guarantee),
            was_qualified=was_qualified(records[guarantee.unit], guarantee.service_start),
            has_left=any(day >= guarantee.auction_on for day in left_on),
        )
        if due := rules.next_movement(guarantee, facts, tx.now):
            found[guarantee.id] = due
    return found


async def _add(tx: Transaction, caller: Caller, new: PriorGuarantee) -> Row:
    if not new.amount_eur:
        raise InvalidError("wrong_amount.nothing_to_require")
    guarantee_id = await stored_guarantees.add(tx.conn, new)
    details = attributes(new, "unit", "year", "amount_eur") | {"prior_id": guarantee_id}
    await tx.audit(caller, "guarantee.require", f"provider:{new.provider}", **details)
    return await _view_by_id(tx, caller, guarantee_id)


async def _find(
    tx: Transaction, caller: Caller, guarantee_id: int
) -> tuple[PriorGuarantee, list[PriorGuarantee]]:
    """Return one guarantee, and the list of them all."""
    everything = await stored_guarantees.of_units(tx.conn)
    for each in everything:
        if each.id == guarantee_id and caller.provider in (None, each.provider):
            return each, everything
    raise scope.not_found("guarantee", guarantee_id)


async def _view_by_id(tx: Transaction, caller: Caller, guarantee_id: int) -> Row:
    guarantee, everything = await _find(tx, caller, guarantee_id)
    due = await _next_movements(tx, [guarantee], everything)
    return _view(guarantee, due.get(guarantee_id), madrid_day(tx.now))


def _view(guarantee: PriorGuarantee, due: NextMovement | None, today: date) -> Row:
    names = [*(field.name for field in fields(guarantee)), "amount_eur", "held_eur", "due_on"]
    return attributes(guarantee, *names) | {"status": guarantee.status(today), "outcome": due}


def _movement(
    guarantee: PriorGuarantee, kind: MovementKind, amount_eur: Decimal, reason: str | None
) -> Movement:
    return Movement(
        kind, guarantee.provider, amount_eur, guarantee.id, guarantee.unit, reason=reason
    )


def _not_cancelled(found: Sequence[PriorGuarantee], year: int) -> list[PriorGuarantee]:
    return [each for each in found if each.year == year and not each.has(MovementKind.CANCELLATION)]


def _within(asked_kw: Decimal | None, free_kw: Decimal, what: Message) -> Decimal:
    if free_kw <= 0 or (asked_kw or 0) > free_kw:
        raise ConflictError("too_much_power", free_kw=kw(max(free_kw, Decimal(0))), what=what)
    return asked_kw or free_kw
