"""The penalties that pass with a unit to its new holder, and the orders behind them.

Orden TED/966/2026, articles 20.4 and 21.4: the holder on 31 December is billed the whole year's.
"""

from gateway.capacity.availability import years
from gateway.capacity.availability.years import withhold_means
from gateway.capacity.participation.rules import holdings
from gateway.capacity.participation.rules.transfers import MoveKind, TransferOrCession
from gateway.capacity.participation.store import transfers
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.capacity.settlement.store import failed_orders
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.periods import madrid_year
from gateway.core.working_days import madrid_day
from gateway.orders.lookup import OrderReaders
from gateway.orders.rules.orders import Order
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history
from gateway.service_names import Service
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.money import ZERO_EUR


async def of_request(tx: Transaction, caller: Caller, request: TransferOrCession) -> Row | None:
    """Return what an open transfer's receiver would be billed for the year in which it starts."""
    if not (request.kind is MoveKind.TRANSFER and request.status.is_open):
        return None
    year, (receiver,) = madrid_day(request.effective_at).year, request.receivers
    span = madrid_year(year)
    after = _if_approved(request, await unit_history.whole(tx.conn, request.unit))
    if after is None or after.holder(span) != receiver:
        return None
    accrued, provisional = await _activation_penalties(tx, after, year, receiver)
    units = await unit_history.during(tx.conn, span, [request.unit])
    found = await years.of_year(tx, year, units)
    shown = await withhold_means(tx, caller.provider, found, span)
    availability_eur = None
    if shown and shown[0].available_kw is not None:
        line = pay_and_penalties.availability_penalty(shown[0], receiver, tx.settlement_settings)
        availability_eur = line.amount_eur if line else ZERO_EUR
    return {
        "year": year,
        "accrued": accrued,
        "provisional": provisional,
        "availability_eur": availability_eur,
        "stress_hours": sum(each.stress_hours for each in shown),
        "known_hours": sum(each.known_hours for each in shown),
    }


class BilledProviders(OrderReaders):
    """Lets a provider read the orders for which it is, or would be, billed."""

    async def admits(self, tx: Transaction, provider: str, order: Order) -> bool:
        if order.service != Service.CAPACITY:
            return False
        if await transfers.was_billed_for(tx.conn, provider, order.id):
            return True
        history = await unit_history.whole(tx.conn, order.unit)
        asked = await transfers.search(
            tx.conn, RequestFilter(MoveKind.TRANSFER, order.unit, provider), tx.now
        )
        offers = [
            request for request in asked if request.status.is_open and provider in request.receivers
        ]
        year = madrid_day(order.period.start).year
        for each in (history, *(_if_approved(request, history) for request in offers)):
            if each and any(unit.provider == provider for _, unit in each.versions):
                accrued, provisional = await _activation_penalties(tx, each, year, provider)
                if any(order.id in line.orders for line in accrued + provisional):
                    return True
        return False


def _if_approved(request: TransferOrCession, history: UnitHistory) -> UnitHistory | None:
    """Return None if the giver will no longer hold the unit, and so has nothing to show."""
    unit = history.at(request.effective_at)
    if unit is None or unit.provider != request.provider:
        return None
    return holdings.transferred(history, request.effective_at, request.receivers[0])


async def _activation_penalties(
    tx: Transaction, history: UnitHistory, year: int, provider: str
) -> tuple[list[Line], list[Line]]:
    """Return a unit's final and provisional penalties of a year that this provider is billed."""
    failed = (await failed_orders(tx.conn, madrid_year(year))).get(history.code, ())
    found = pay_and_penalties.activation_penalties(history, failed, tx.settlement_settings)
    return (
        [line for line in found.lines if line.provider == provider],
        [line for line in found.provisional if line.provider == provider],
    )
