"""Taking a unit out of the service, by disqualification or withdrawal."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from decimal import Decimal

from gateway.activations import orders as order_service
from gateway.activations.issuing import digest_of
from gateway.capacity.participation import prior_guarantees
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules.exits import Auction, Exit, ExitKind, barred_from
from gateway.capacity.participation.store import auctions, exits
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, madrid, madrid_months, moment
from gateway.orders.rules import orders as order_rules
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.rules.records import Award
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history
from gateway.registry.store.units import award_rows
from gateway.service_names import Service
from gateway.settlement.rules.money import ZERO_EUR


async def take_out(
    tx: Transaction,
    caller: Caller,
    unit: str,
    kind: ExitKind,
    reason: str,
    offence_id: int | None = None,
) -> Row:
    """End a unit's awards and cancel its coming orders. Needs the planning and orders locks."""
    history = await unit_history.whole(tx.conn, unit)
    await unit_service.rewrite(tx, holdings.ended(history, tx.now))
    where = OrderFilter(holdings.onward(tx.now), unit=unit, status=Status.ISSUED)
    cancelled = [
        order_rules.withdraw(order, tx.now)
        for order in await orders.search(tx.conn, where)
        if order.service == Service.CAPACITY and tx.now < order.period.start
    ]
    await order_service.store_versions(tx, cancelled)
    for order in cancelled:
        subject = f"order:{order.id}"
        await tx.audit(caller, "order.cancel", subject, status=order.status, reason=kind)
    departure = Exit(
        unit=unit,
        provider=history.holder(moment(tx.now)),
        kind=kind,
        at=tx.now,
        reason=reason,
        recorded_by=caller.name,
        lost_awards=holdings.awards_from(history, tx.now),
        cancelled_orders=tuple(order.id for order in cancelled),
        offence_id=offence_id,
    )
    view = view_of(tx, await exits.add(tx.conn, departure), await auctions.search(tx.conn))
    details = {name: view[name] for name in ("id", "reason", "lost_awards", "offence_id")}
    await tx.audit(caller, f"unit.{kind}", f"unit:{unit}", **details)
    return view


async def exit_in_force(tx: Transaction, unit: str) -> Exit | None:
    """Return a unit's last exit, unless it has had a new award since."""
    departure = (await exits.latest(tx.conn, [unit], tx.now)).get(unit)
    if departure and not holdings.awards_from(
        await unit_history.whole(tx.conn, unit), departure.at
    ):
        return departure
    return None


async def holder(tx: Transaction, unit: str) -> str:
    return (await unit_history.whole(tx.conn, unit)).holder(moment(tx.now))


async def search(gateway: Gateway, caller: Caller, page: Page, where: ExitFilter) -> list[Row]:
    scope.require_reader(caller)
    provider = scope.own_provider(caller, where.provider)
    where = replace(where, provider=provider, with_reinstated=True)
    async with gateway.read() as tx:
        registered, found = await auctions.search(tx.conn), await exits.search(tx.conn, where, page)
        return [view_of(tx, departure, registered) for departure in found]


def view_of(tx: Transaction, departure: Exit, registered: Sequence[Auction]) -> Row:
    return asdict(departure) | {
        "lost_awards": award_rows(departure.lost_awards),
        "barred_from": barred_from(departure, registered, tx.settlement_settings),
    }


async def withdraw(
    gateway: Gateway, caller: Caller, unit: str, reason: str, plan: str | None, *, dry_run: bool
) -> Row:
    """Withdraw a unit. An operator does so where the procedure takes it to have withdrawn.

    It cannot be undone, so it takes the `plan` of a dry run that showed the same losses.
    """
    caller.require(Role.PROVIDER, Role.OPERATOR)
    async with gateway.write(Lock.REGISTRY, Lock.PLANNING, Lock.ORDERS, dry_run=dry_run) as tx:
        await scope.require_unit(tx, caller, unit)
        history = await unit_history.whole(tx.conn, unit)
        lost = await _awards_to_lose(tx, caller, history)
        departure = await take_out(tx, caller, unit, ExitKind.WITHDRAWAL, reason)
        guarantees_eur = await prior_guarantees.at_stake_eur(tx, unit, departure["provider"])
        # An award in force is lost from now, which is later than at the preview.
        awards = [(a.firm_kw, a.price_eur_per_mw_year, a.period.end) for a in lost]
        digest = digest_of([unit, awards, departure["cancelled_orders"], guarantees_eur])
        if not dry_run and plan is None:
            raise ConflictError("confirmation_needed", unit=unit)
        if plan not in (None, digest):
            raise ConflictError("plan_changed.withdrawal")
    return departure | {
        "lost_pay_eur": _pay_eur(history, lost),
        "lost_guarantees_eur": guarantees_eur,
        "plan": digest,
    }


async def _awards_to_lose(
    tx: Transaction, caller: Caller, history: UnitHistory
) -> tuple[Award, ...]:
    """Return the unit's awards from now on. A provider gives up only what is its own."""
    code, lost = history.code, holdings.awards_from(history, tx.now)
    if not lost:
        departure = await exit_in_force(tx, code)
        why = departure.summary if departure else Message("exit.no_award")
        raise ConflictError("nothing_to_withdraw", code=code, why=why)
    for validity, unit in history.versions:
        if validity.end > tx.now and caller.provider not in (None, unit.provider):
            raise ConflictError("passes_to_another", code=code, start=madrid(validity.start))
    return lost


def _pay_eur(history: UnitHistory, awards: tuple[Award, ...]) -> Decimal:
    """Return what these awards would have earned, month by month."""
    unit = replace(history.versions[-1][1], awards=awards)
    alone = UnitHistory(history.code, [(ALWAYS, unit)])
    months = madrid_months(holdings.span(awards))
    lines = (line for month in months for line in pay_and_penalties.monthly_pay(alone, month))
    return sum((line.amount_eur for line in lines), ZERO_EUR)
