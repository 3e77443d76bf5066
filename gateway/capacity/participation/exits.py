"""Taking a unit out of the service, by disqualification or withdrawal."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from gateway.activations import orders as order_service
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules.exits import Auction, Exit, ExitKind, barred_from
from gateway.capacity.participation.store import auctions, exits
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.periods import moment
from gateway.orders.rules import orders as order_rules
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.store import unit_history
from gateway.registry.store.units import award_rows
from gateway.service_names import Service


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
