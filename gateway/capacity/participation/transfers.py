"""Transfers and cessions: asked for by who gives, agreed by who receives, and then approved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date, datetime

from gateway.capacity.participation import exits, qualification
from gateway.capacity.participation.rules import cessions
from gateway.capacity.participation.rules import transfers as rules
from gateway.capacity.participation.rules.transfers import Move, MoveKind, MoveStatus, Part, Wish
from gateway.capacity.participation.store import transfers
from gateway.capacity.participation.store.transfers import MoveFilter
from gateway.capacity.settlement import transfer_penalties
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, ForbiddenError, InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MADRID, madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.rules import holdings
from gateway.registry.rules.unit_history import UnitHistory, firm_kw
from gateway.registry.store import unit_history, units, versions
from gateway.registry.store.versions import Kind
from gateway.schedules.store import unavailabilities

Histories = Mapping[str, UnitHistory]

_DROPPING = {
    MoveStatus.WITHDRAWN: "withdraw",
    MoveStatus.DECLINED: "decline",
    MoveStatus.REJECTED: "reject",
}


async def ask_transfer(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    to_provider: str,
    day: date | None,
    reason: str | None,
) -> Row:
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        at = rules.effect(MoveKind.TRANSFER, day, tx.now)
        histories = await _histories(tx, [unit], at)
        giver = _holder(histories, unit, at, caller.provider)
        if not await versions.existing(tx.conn, Kind.PROVIDER, [to_provider]):
            raise InvalidError(
                "unknown_provider",
                f"to_provider: there is no provider {to_provider}. Have an admin register it.",
            )
        if to_provider == giver:
            raise InvalidError(
                "same_holder", f"to_provider: {giver} already holds {unit} then. Name another."
            )
        part = Part(to_provider, unit, holdings.awards_from(histories[unit], at))
        move = Move(MoveKind.TRANSFER, unit, giver, (part,), at, reason, tx.now, caller.name)
        _transferred(move, histories)
        return await _shown(tx, caller, await _ask(tx, caller, move), gateway.settlement_settings)


async def ask_cession(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    wishes: Sequence[Wish],
    day: date | None,
    last_year: int | None,
    reason: str | None,
) -> Row:
    """Whether the receiving units can carry it waits for approval: they may yet add sites."""
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        at = rules.effect(MoveKind.CESSION, day, tx.now)
        histories = await _histories(tx, [unit, *(wish.unit for wish in wishes)], at)
        giver = _holder(histories, unit, at, caller.provider)
        carved = cessions.carve(histories[unit], at, last_year, wishes)
        parts = tuple(
            Part(_holder(histories, wish.unit, at), wish.unit, pieces)
            for wish, pieces in zip(wishes, carved, strict=True)
        )
        move = Move(MoveKind.CESSION, unit, giver, parts, at, reason, tx.now, caller.name)
        await _ceded(tx, caller, move, histories)
        return _view(await _ask(tx, caller, move))


async def agree(
    gateway: Gateway, caller: Caller, kind: MoveKind, move_id: int, provider: str | None
) -> Row:
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        move = await _find(tx, caller, kind, move_id)
        _require_side(caller, move.receivers, "agree to")
        agreeing = [caller.provider] if caller.provider else move.receivers
        if provider is not None and provider not in agreeing:
            raise InvalidError(
                "not_a_receiver", f"provider: you may agree for {', '.join(agreeing)} only."
            )
        agreeing = [provider] if provider else agreeing
        move = rules.agree(move, agreeing, tx.now, caller.name)
        await _store(tx, caller, move, "agree", providers=agreeing)
        return await _shown(tx, caller, move, gateway.settlement_settings)


async def drop(
    gateway: Gateway,
    caller: Caller,
    kind: MoveKind,
    move_id: int,
    status: MoveStatus,
    reason: str | None,
) -> Row:
    """End a request as withdrawn by who gives, declined by who receives, or rejected."""
    caller.require(Role.OPERATOR if status is MoveStatus.REJECTED else Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        move, verb = await _find(tx, caller, kind, move_id), _DROPPING[status]
        side = [move.provider] if status is MoveStatus.WITHDRAWN else move.receivers
        _require_side(caller, side, verb)
        move = rules.decide(move, status, tx.now, caller.name, reason)
        return await _store(tx, caller, move, verb, reason=reason)


async def approve(
    gateway: Gateway, caller: Caller, kind: MoveKind, move_id: int, reason: str | None
) -> Row:
    """Check it all again, since the units may have changed, and rewrite them."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        move = await _find(tx, caller, kind, move_id)
        move = rules.decide(move, MoveStatus.APPROVED, tx.now, caller.name, reason)
        rules.require_lawful_day(move)
        histories = await _histories(tx, move.units, move.effective_at)
        _holder(histories, move.unit, move.effective_at, move.provider)
        if kind is MoveKind.TRANSFER:
            after = _transferred(move, histories)
            await _require_no_orders(tx, move)
        else:
            after = await _ceded(tx, caller, move, histories)
            await _require_fit(tx, move, after, gateway.order_settings)
        for history in after.values():
            await unit_service.rewrite(tx, history)
        view = await _store(tx, caller, move, "approve", reason=reason)
        return view | {"warnings": await _warnings(tx, move, histories)}


async def get(gateway: Gateway, caller: Caller, kind: MoveKind, move_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _shown(
            tx, caller, await _find(tx, caller, kind, move_id), gateway.settlement_settings
        )


async def search(gateway: Gateway, caller: Caller, page: Page, where: MoveFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        found = await transfers.search(tx.conn, where, tx.now, page)
        return [await _shown(tx, caller, move, gateway.settlement_settings) for move in found]


async def count(gateway: Gateway, caller: Caller, status: MoveStatus) -> int:
    scope.require_reader(caller)
    where = MoveFilter(provider=caller.provider, status=status)
    async with gateway.read() as tx:
        return len(await transfers.search(tx.conn, where, tx.now))


async def _histories(tx: Transaction, codes: Sequence[str], at: datetime) -> Histories:
    return await unit_history.during(tx.conn, holdings.onward(at), codes)


def _holder(histories: Histories, code: str, at: datetime, expected: str | None = None) -> str:
    unit = histories[code].at(at) if code in histories else None
    if unit is None:
        raise InvalidError(
            "unknown_unit", f"There is no unit {code} on {madrid(at)}. Check its code."
        )
    if expected not in (None, unit.provider):
        raise ConflictError(
            "holder_changed",
            f"{expected} will not hold {code} on {madrid(at)}. It takes a new request, between "
            f"those who hold the units then.",
        )
    return unit.provider


def _transferred(move: Move, histories: Histories) -> Histories:
    history, at = histories[move.unit], move.effective_at
    if not holdings.awards_from(history, at):
        raise ConflictError(
            "firm_power_not_held",
            f"{move.unit} has no award from {madrid(at)} on, so there is nothing to transfer. An "
            f"admin can change its provider.",
        )
    return {move.unit: holdings.transferred(history, at, move.parts[0].provider)}


async def _ceded(tx: Transaction, caller: Caller, move: Move, histories: Histories) -> Histories:
    cessions.require_whole(histories[move.unit], move.awards)
    refused = await qualification.unqualified(tx, [part.unit for part in move.parts])
    for part in move.parts:
        _holder(histories, part.unit, move.effective_at, part.provider)
        receiver = histories[part.unit].at(move.effective_at)
        assert receiver is not None
        cessions.require_delivery_period(receiver, part.awards)
        left = await exits.standing_exit(tx, part.unit)
        if why := (f"It {left.summary}." if left else refused.get(part.unit)):
            why = why if caller.provider in (None, part.provider) else "Its holder can see why."
            raise ConflictError(
                "not_qualified",
                f"parts: only a qualified unit can receive firm power, and {part.unit} is not. "
                f"{why}",
            )
    return holdings.ceded(histories, move.unit, move.parts)


async def _require_no_orders(tx: Transaction, move: Move) -> None:
    """The new holder would pay for the failure of an order that only the old one is sent."""
    later = OrderFilter(holdings.onward(move.effective_at), unit=move.unit, status=Status.ISSUED)
    for order in await orders.search(tx.conn, later):
        if order.provider == move.provider and order.period.start >= move.effective_at:
            raise ConflictError(
                "order_in_the_way",
                f"Order {order.id}, for {order.period}, went to {order.provider}. Cancel it, "
                f"approve the transfer, and then order the unit again.",
            )


async def _require_fit(
    tx: Transaction, move: Move, after: Histories, parameters: OrderSettings
) -> None:
    for part in move.parts:
        code, history, period = part.unit, after[part.unit], holdings.span(part.awards)
        holdings.require_minimum(history, period, parameters)
        site_changes = await versions.site_changes(tx.conn, code, period)
        for instant in sorted(holdings.turning_points(history, period).union(site_changes)):
            members = await units.memberships(tx.conn, [code], instant, parameters)
            holdings.require_carried(history, instant, members[code], parameters)


async def _warnings(tx: Transaction, move: Move, before: Histories) -> list[str]:
    later = OrderFilter(holdings.onward(move.effective_at), status=Status.ISSUED)
    warnings = [
        f"Order {order.id} of {order.unit} is already issued for {order.period}, and keeps its "
        f"power and its provider. Cancel it, if it should not."
        for order in await orders.search(tx.conn, later)
        if order.unit in move.units
    ]
    if move.kind is MoveKind.TRANSFER:
        ahead = await unavailabilities.search(tx.conn, Page(), move.unit, later.window)
        warnings += (
            f"Unavailability {each['id']} lapses with the transfer. If the unit will still be "
            f"out, {move.parts[0].provider} must declare it."
            for each in ahead
            if each["provider"] == move.provider and not each["withdrawn_at"]
        )
    held = holdings.awards_from(before[move.unit], move.effective_at)
    if move.kind is MoveKind.TRANSFER and held != move.parts[0].awards:
        warnings.append(
            f"The awards of {move.unit} have changed since this was asked for. It passes with "
            f"those that it has now: tell {move.parts[0].provider}."
        )
    if move.kind is MoveKind.CESSION:
        warnings += (
            f"{part.unit} receives {years} years. Relevo does not know its technology's delivery "
            f"period in the last auction's call, which must cover them ({rules.ARTICLE}.e)."
            for part in move.parts
            if (years := cessions.years_of(part.awards)) > 1
            and not before[part.unit].versions[-1][1].kind.is_demand
        )
    return warnings


async def _find(tx: Transaction, caller: Caller, kind: MoveKind, move_id: int) -> Move:
    where = MoveFilter(kind, provider=caller.provider, id=move_id)
    if found := await transfers.search(tx.conn, where, tx.now):
        return found[0]
    raise scope.not_found(kind, move_id)


def _require_side(caller: Caller, providers: Sequence[str], verb: str) -> None:
    if caller.provider not in (None, *providers):
        raise ForbiddenError("forbidden", f"Only {' or '.join(providers)} can {verb} this request.")


async def _ask(tx: Transaction, caller: Caller, move: Move) -> Move:
    """A provider needs no agreement from itself. Sending a request twice must not cede twice."""
    for other in await transfers.search(tx.conn, MoveFilter(move.kind, move.unit), tx.now):
        if other.status.is_open and _substance(other) == _substance(move):
            raise ConflictError(
                "already_asked", f"The {other} already asks for this. Wait for it, or withdraw it."
            )
    move = await transfers.add(tx.conn, rules.agree(move, [move.provider], tx.now, caller.name))
    view = _view(move)
    details = {name: view[name] for name in ("unit", "parts", "effective_on", "reason")}
    await tx.audit(caller, f"{move.kind}.ask", f"{move.kind}:{move.id}", **details)
    return move


def _substance(move: Move) -> object:
    parts = {(part.provider, part.unit, part.awards) for part in move.parts}
    return move.unit, move.provider, move.effective_at, parts


async def _store(tx: Transaction, caller: Caller, move: Move, verb: str, **details: object) -> Row:
    await transfers.update(tx.conn, move)
    await tx.audit(caller, f"{move.kind}.{verb}", f"{move.kind}:{move.id}", **details)
    return _view(move)


async def _shown(tx: Transaction, caller: Caller, move: Move, terms: SettlementSettings) -> Row:
    return _view(move) | {"penalties": await transfer_penalties.of_request(tx, caller, move, terms)}


def _view(move: Move) -> Row:
    parts = [
        asdict(part)
        | {
            "awards": unit_service.shown_awards(part.awards),
            "firm_kw": firm_kw([a for a in part.awards if move.effective_at in a.period]),
        }
        for part in move.parts
    ]
    effective_on = move.effective_at.astimezone(MADRID).date()
    derived = {"effective_on": effective_on, "last_year": move.last_year, "awaited": move.awaited}
    return asdict(move) | {"parts": parts} | derived
