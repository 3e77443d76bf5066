"""Transfers and cessions: asked for by who gives, agreed by who receives, and then approved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import date, datetime

from gateway.capacity.participation import exits, qualification
from gateway.capacity.participation.rules import cessions, holdings
from gateway.capacity.participation.rules import transfers as rules
from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus, TransferOrCession
from gateway.capacity.participation.store import transfers
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.capacity.settlement import transfer_penalties
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import ConflictError, ForbiddenError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.core.working_days import madrid_day
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.rules.unit_history import UnitHistory, firm_kw
from gateway.registry.store import unit_history, units, versions
from gateway.registry.store.units import award_rows
from gateway.registry.store.versions import Kind
from gateway.schedules.store import unavailabilities

Histories = Mapping[str, UnitHistory]

_VERBS = {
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
        at = rules.effective_at(MoveKind.TRANSFER, day, tx.now)
        histories = await _histories(tx, [unit], at)
        giver = _holder(histories, unit, at, caller.provider)
        if not await versions.existing(tx.conn, Kind.PROVIDER, [to_provider]):
            raise InvalidError("unknown_provider.receiver", to_provider=to_provider)
        if to_provider == giver:
            raise InvalidError("same_holder", giver=giver, unit=unit)
        part = rules.Part(to_provider, unit, holdings.awards_from(histories[unit], at))
        request = TransferOrCession(
            MoveKind.TRANSFER, unit, giver, (part,), at, reason, tx.now, caller.name
        )
        _transferred(request, histories)
        return await _view_with_penalties(tx, caller, await _ask(tx, caller, request))


async def ask_cession(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    requested: Sequence[rules.RequestedPart],
    day: date | None,
    last_year: int | None,
    reason: str | None,
) -> Row:
    """Ask for a cession. Receivers may yet add sites, so their fitness waits for approval."""
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, unit)
        at = rules.effective_at(MoveKind.CESSION, day, tx.now)
        histories = await _histories(tx, [unit, *(part.unit for part in requested)], at)
        giver = _holder(histories, unit, at, caller.provider)
        split = cessions.split_awards(histories[unit], at, last_year, requested)
        parts = tuple(
            rules.Part(_holder(histories, part.unit, at), part.unit, pieces)
            for part, pieces in zip(requested, split, strict=True)
        )
        request = TransferOrCession(
            MoveKind.CESSION, unit, giver, parts, at, reason, tx.now, caller.name
        )
        await _ceded(tx, caller, request, histories)
        return _view(await _ask(tx, caller, request))


async def agree(
    gateway: Gateway, caller: Caller, kind: MoveKind, request_id: int, provider: str | None
) -> Row:
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        request = await _find(tx, caller, kind, request_id)
        _require_side(caller, request.receivers, "agree")
        agreeing = [caller.provider] if caller.provider else request.receivers
        if provider is not None and provider not in agreeing:
            raise InvalidError("not_a_receiver", agreeing=agreeing)
        agreeing = [provider] if provider else agreeing
        request = rules.agree(request, agreeing, tx.now, caller.name)
        await _store(tx, caller, request, "agree", providers=agreeing)
        return await _view_with_penalties(tx, caller, request)


async def drop(
    gateway: Gateway,
    caller: Caller,
    kind: MoveKind,
    request_id: int,
    status: MoveStatus,
    reason: str | None,
) -> Row:
    """End a request as withdrawn by who gives, declined by who receives, or rejected."""
    caller.require(Role.OPERATOR if status is MoveStatus.REJECTED else Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        request, verb = await _find(tx, caller, kind, request_id), _VERBS[status]
        side = [request.provider] if status is MoveStatus.WITHDRAWN else request.receivers
        _require_side(caller, side, verb)
        request = rules.decide(request, status, tx.now, caller.name, reason)
        return await _store(tx, caller, request, verb, reason=reason)


async def approve(
    gateway: Gateway, caller: Caller, kind: MoveKind, request_id: int, reason: str | None
) -> Row:
    """Check it all again, since the units may have changed, and rewrite them."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        request = await _find(tx, caller, kind, request_id)
        request = rules.decide(request, MoveStatus.APPROVED, tx.now, caller.name, reason)
        rules.require_lawful_day(request)
        histories = await _histories(tx, request.units, request.effective_at)
        _holder(histories, request.unit, request.effective_at, request.provider)
        if kind is MoveKind.TRANSFER:
            after = _transferred(request, histories)
            await _require_no_orders(tx, request)
        else:
            after = await _ceded(tx, caller, request, histories)
            await _require_fit(tx, request, after)
        for history in after.values():
            await unit_service.rewrite(tx, history)
        view = await _store(tx, caller, request, "approve", reason=reason)
        return view | {"warnings": await _warnings(tx, request, histories)}


async def get(gateway: Gateway, caller: Caller, kind: MoveKind, request_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await _view_with_penalties(tx, caller, await _find(tx, caller, kind, request_id))


async def search(gateway: Gateway, caller: Caller, page: Page, where: RequestFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        found = await transfers.search(tx.conn, where, tx.now, page)
        return [await _view_with_penalties(tx, caller, request) for request in found]


async def count(gateway: Gateway, caller: Caller, status: MoveStatus) -> int:
    scope.require_reader(caller)
    where = RequestFilter(provider=caller.provider, status=status)
    async with gateway.read() as tx:
        return len(await transfers.search(tx.conn, where, tx.now))


async def _histories(tx: Transaction, codes: Sequence[str], at: datetime) -> Histories:
    return await unit_history.during(tx.conn, holdings.onward(at), codes)


def _holder(histories: Histories, code: str, at: datetime, expected: str | None = None) -> str:
    unit = histories[code].at(at) if code in histories else None
    if unit is None:
        raise InvalidError("unknown_unit.on_effective_day", code=code, at=madrid(at))
    if expected not in (None, unit.provider):
        raise ConflictError("holder_changed", expected=expected, code=code, at=madrid(at))
    return unit.provider


def _transferred(request: TransferOrCession, histories: Histories) -> Histories:
    history, at = histories[request.unit], request.effective_at
    if not holdings.awards_from(history, at):
        raise ConflictError("firm_power_not_held", unit=request.unit, at=madrid(at))
    return {request.unit: holdings.transferred(history, at, request.parts[0].provider)}


async def _ceded(
    tx: Transaction, caller: Caller, request: TransferOrCession, histories: Histories
) -> Histories:
    cessions.require_whole(histories[request.unit], request.awards)
    refused = await qualification.unqualified(tx, [part.unit for part in request.parts])
    for part in request.parts:
        _holder(histories, part.unit, request.effective_at, part.provider)
        receiver = histories[part.unit].at(request.effective_at)
        assert receiver is not None
        cessions.require_delivery_period(receiver, part.awards)
        if departure := await exits.exit_in_force(tx, part.unit):
            refused[part.unit] = Message("exit.summary", summary=departure.summary)
        if why := refused.get(part.unit):
            if caller.provider not in (None, part.provider):
                why = Message("cession.holder_sees_why")
            raise ConflictError("not_qualified", unit=part.unit, why=why)
    return holdings.ceded(histories, request.unit, request.parts)


async def _require_no_orders(tx: Transaction, request: TransferOrCession) -> None:
    """Refuse while the giver has later orders, whose failure the new holder would pay for."""
    later = OrderFilter(
        holdings.onward(request.effective_at), unit=request.unit, status=Status.ISSUED
    )
    for order in await orders.search(tx.conn, later):
        if order.provider == request.provider and order.period.start >= request.effective_at:
            raise ConflictError(
                "order_in_the_way", order=order.id, period=order.period, provider=order.provider
            )


async def _require_fit(tx: Transaction, request: TransferOrCession, after: Histories) -> None:
    settings = tx.order_settings
    for part in request.parts:
        code, history, period = part.unit, after[part.unit], holdings.span(part.awards)
        holdings.require_minimum(history, period, settings)
        site_changes = await versions.site_changes(tx.conn, code, period)
        for instant in sorted(holdings.turning_points(history, period).union(site_changes)):
            members = await units.memberships(tx.conn, [code], instant, settings)
            holdings.require_carried(history, instant, members[code], settings)


async def _warnings(
    tx: Transaction, request: TransferOrCession, before: Histories
) -> list[Message]:
    later = OrderFilter(holdings.onward(request.effective_at), status=Status.ISSUED)
    warnings = [
        Message("transfer.order_issued", order=order.id, unit=order.unit, period=order.period)
        for order in await orders.search(tx.conn, later)
        if order.unit in request.units
    ]
    if request.kind is MoveKind.CESSION:
        return warnings + [
            Message("cession.delivery_period_unknown", unit=part.unit, years=years)
            for part in request.parts
            if (years := cessions.years_of(part.awards)) > 1
            and not before[part.unit].versions[-1][1].kind.is_demand
        ]
    unit, receiver = request.unit, request.parts[0].provider
    warnings += (
        Message("transfer.unavailability_lapses", unavailability=each["id"], provider=receiver)
        for each in await unavailabilities.search(tx.conn, Page(), unit, later.window)
        if each["provider"] == request.provider and not each["withdrawn_at"]
    )
    if holdings.awards_from(before[unit], request.effective_at) != request.parts[0].awards:
        warnings.append(Message("transfer.awards_changed", unit=unit, provider=receiver))
    return warnings


async def _find(
    tx: Transaction, caller: Caller, kind: MoveKind, request_id: int
) -> TransferOrCession:
    where = RequestFilter(kind, provider=caller.provider, id=request_id)
    if found := await transfers.search(tx.conn, where, tx.now):
        return found[0]
    raise scope.not_found(kind, request_id)


def _require_side(caller: Caller, providers: Sequence[str], verb: str) -> None:
    if caller.provider not in (None, *providers):
        raise ForbiddenError(f"forbidden.{verb}_transfer", providers=providers)


async def _ask(tx: Transaction, caller: Caller, request: TransferOrCession) -> TransferOrCession:
    """Store a request, with its giver's own agreement. Sending it twice must not cede twice."""
    for other in await transfers.search(tx.conn, RequestFilter(request.kind, request.unit), tx.now):
        if other.status.is_open and _substance(other) == _substance(request):
            raise ConflictError("already_asked", other=other)
    request = await transfers.add(
        tx.conn, rules.agree(request, [request.provider], tx.now, caller.name)
    )
    view = _view(request)
    details = {name: view[name] for name in ("unit", "parts", "effective_on", "reason")}
    await tx.audit(caller, f"{request.kind}.ask", f"{request.kind}:{request.id}", **details)
    return request


def _substance(request: TransferOrCession) -> object:
    parts = {(part.provider, part.unit, part.awards) for part in request.parts}
    return request.unit, request.provider, request.effective_at, parts


async def _store(
    tx: Transaction, caller: Caller, request: TransferOrCession, verb: str, **details: object
) -> Row:
    await transfers.update(tx.conn, request)
    await tx.audit(caller, f"{request.kind}.{verb}", f"{request.kind}:{request.id}", **details)
    return _view(request)


async def _view_with_penalties(tx: Transaction, caller: Caller, request: TransferOrCession) -> Row:
    return _view(request) | {"penalties": await transfer_penalties.of_request(tx, caller, request)}


def _view(request: TransferOrCession) -> Row:
    parts = [
        asdict(part)
        | {
            "awards": award_rows(part.awards),
            "firm_kw": firm_kw([a for a in part.awards if request.effective_at in a.period]),
        }
        for part in request.parts
    ]
    derived = attributes(request, "last_year", "awaited")
    effective_on = madrid_day(request.effective_at)
    return asdict(request) | derived | {"parts": parts, "effective_on": effective_on}
