"""What an operator needs to know of the contracts, to choose an interruption."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Row
from gateway.core.periods import ALWAYS, Period, madrid_months
from gateway.interruptibility.contracts.rules.usage import Booking, HourLimit, allowances
from gateway.interruptibility.contracts.store import bookings, contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter


@dataclass(frozen=True, slots=True)
class Overview:
    in_force: int
    awarded_kw: Decimal  # of those
    zones: list[str]  # of any contract that has not ended, as are the distributors
    distributors: list[str]


async def read(gateway: Gateway, caller: Caller) -> Overview:
    caller.require(Role.OPERATOR)
    async with gateway.read() as tx:
        found = await contracts.search(tx.conn, ContractFilter(Period(tx.now, ALWAYS.end)))
    in_force = [contract for contract in found if tx.now in contract.delivery]
    return Overview(
        len(in_force),
        sum((contract.awarded_kw() for contract in in_force), Decimal(0)),
        sorted({contract.zone for contract in found if contract.zone}),
        sorted({contract.distributor for contract in found if contract.distributor}),
    )


async def with_hours_left(gateway: Gateway, caller: Caller, planned: Sequence[Row]) -> list[Row]:
    """Give each order of a dry run what its contract would have left after it, by limit."""
    caller.require(Role.OPERATOR)
    async with gateway.read() as tx:
        where = ContractFilter(units=list({order["unit"] for order in planned}))
        found = {contract.code: contract for contract in await contracts.search(tx.conn, where)}
        booked = await bookings.of_contracts(tx.conn, list(found))
    shown = []
    for order in planned:
        execution, period = order["execution"], Period(order["start"], order["end"])
        if (contract := found.get(execution.contract)) is None:  # corrected since the dry run
            shown.append(order | {"left": dict.fromkeys(HourLimit)})
            continue
        booked[contract.code].append(Booking(0, period, execution.option, execution.use))
        after = allowances(contract, booked[contract.code], madrid_months(period)[:1])
        shown.append(order | {"left": {each.limit: each.left for each in after}})
    return shown
