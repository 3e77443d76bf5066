"""What an operator needs to know of the contracts, to choose an interruption."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from gateway.activations.records import OrderView
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.periods import ALWAYS, Period, madrid_months
from gateway.interruptibility.contracts import store
from gateway.interruptibility.contracts.rules.usage import Booking, HourLimit, allowances
from gateway.interruptibility.contracts.store import ContractFilter


@dataclass(frozen=True, slots=True)
class Overview:
    in_force: int
    awarded_kw: Decimal  # of the contracts in force
    zones: list[str]  # of any contract that has not ended, as are the distributors
    distributors: list[str]


HoursLeft = dict[HourLimit, timedelta | None]


async def read(gateway: Gateway, caller: Caller) -> Overview:
    caller.require(Role.OPERATOR)
    async with gateway.read() as tx:
        found = await store.search(tx.conn, ContractFilter(Period(tx.now, ALWAYS.end)))
    in_force = [contract for contract in found if tx.now in contract.delivery]
    return Overview(
        len(in_force),
        sum((contract.awarded_kw() for contract in in_force), Decimal(0)),
        sorted({contract.zone for contract in found if contract.zone}),
        sorted({contract.distributor for contract in found if contract.distributor}),
    )


async def hours_left(
    gateway: Gateway, caller: Caller, planned: Sequence[OrderView]
) -> dict[tuple[str, int], HoursLeft]:
    """Return, by unit and shift, what each contract would have left after a dry run's order."""
    caller.require(Role.OPERATOR)
    async with gateway.read() as tx:
        where = ContractFilter(units=list({order.unit for order in planned}))
        found = {contract.code: contract for contract in await store.search(tx.conn, where)}
        booked = await store.bookings(tx.conn, list(found))
    left: dict[tuple[str, int], HoursLeft] = {}
    for order in planned:
        duty, period = order.execution, Period(order.start, order.end)
        if not duty or not (contract := found.get(duty.contract)):  # corrected since the dry run
            left[order.unit, order.shift] = dict.fromkeys(HourLimit)
            continue
        booked[contract.code].append(Booking(0, period, duty.option, duty.use))
        after = allowances(contract, booked[contract.code], madrid_months(period)[:1])
        left[order.unit, order.shift] = {each.limit: each.left for each in after}
    return left
