"""Registering contracts, and finding them as a caller may see them."""

from dataclasses import asdict, replace

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts import store
from gateway.interruptibility.contracts.rules.contracts import Contract, check_delivery
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.settlement.rules.entries import Concept
from gateway.registry import scope
from gateway.registry.rules.records import UnitKind, kw
from gateway.registry.seams import RegistryRules
from gateway.registry.store import unit_history, units
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import statements


async def put(gateway: Gateway, caller: Caller, contract: Contract) -> Row:
    caller.require()
    check_delivery(contract.delivery)
    async with gateway.write(Lock.PLANNING) as tx:
        await _require_demand_unit(tx, contract)
        overlapping = ContractFilter(contract.delivery, units=[contract.unit])
        for other in await store.search(tx.conn, overlapping):
            if other.code != contract.code:
                raise ConflictError(
                    "overlapping_contract",
                    unit=contract.unit,
                    other=other.code,
                    delivery=other.delivery,
                )
        for earlier in await store.search(tx.conn, ContractFilter(code=contract.code)):
            if _basis(earlier) != _basis(contract) and await store.has_orders(
                tx.conn, contract.code
            ):
                raise ConflictError("contract_in_use.has_orders", contract=contract.code)
        await store.put(tx.conn, contract)
        (view,) = await describe(tx, [contract])
        await tx.audit(caller, "contract.put", f"contract:{contract.code}", **view)
        return view | {"warnings": await _warnings(tx, contract)}


async def remove(gateway: Gateway, caller: Caller, code: str) -> Row:
    """Remove a contract that was registered by mistake. The audit log keeps what it said."""
    caller.require()
    async with gateway.write(Lock.REGISTRY, Lock.SETTLEMENT) as tx:
        await tx.taking(Lock.PLANNING)  # only now, since a close may take a while
        contract = await find(tx, caller, code)
        (view,) = await describe(tx, [contract])
        months = [SettlementPeriod.month_of(month.start) for month in contract.months]
        billed = await statements.billed(tx.conn, months, list(Concept))
        if any(unit == contract.unit for _, unit, _ in billed):
            raise ConflictError("contract_in_use.billed", code=code)
        if not await store.remove(tx.conn, code):
            raise ConflictError("contract_in_use.named", code=code)
        await tx.audit(caller, "contract.remove", f"contract:{code}", **view)
        return view


async def get(gateway: Gateway, caller: Caller, code: str) -> Row:
    async with gateway.read() as tx:
        return (await describe(tx, [await find(tx, caller, code)]))[0]


async def search(gateway: Gateway, caller: Caller, page: Page, where: ContractFilter) -> list[Row]:
    async with gateway.read() as tx:
        return await describe(tx, await visible(tx, caller, where, page))


async def visible(
    tx: Transaction, caller: Caller, where: ContractFilter, page: Page | None = None
) -> list[Contract]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    return await store.search(tx.conn, where, page)


async def find(tx: Transaction, caller: Caller, code: str) -> Contract:
    if found := await visible(tx, caller, ContractFilter(code=code)):
        return found[0]
    raise scope.not_found("contract", code)


async def find_held(tx: Transaction, caller: Caller, code: str) -> Contract:
    """Return a contract. A provider must hold its unit now, and not have sold it."""
    contract = await find(tx, caller, code)
    await scope.require_unit(tx, caller, contract.unit)
    return contract


async def describe(tx: Transaction, found: list[Contract]) -> list[Row]:
    histories = await unit_history.during(tx.conn, ALWAYS, [contract.unit for contract in found])
    return [
        attributes(each, "code", "unit", "pmax_kw", "associated_generation", "zone", "distributor")
        | asdict(each.delivery)
        | {
            "provider": histories[each.unit].holder(each.delivery),
            "preset": each.preset_name,
            "blocks": [asdict(blocks) | {"kw": each.kw_of(blocks)} for blocks in each.blocks],
            "awarded_kw": each.awarded_kw(),
        }
        for each in found
    ]


def _basis(contract: Contract) -> object:
    """Return the terms that orders, their limits and their penalties rest on."""
    awarded_kw = {product: contract.awarded_kw(product) for product in contract.products}
    return contract.unit, contract.delivery, contract.preset_name, contract.pmax_kw, awarded_kw


async def _require_demand_unit(tx: Transaction, contract: Contract) -> None:
    found = await unit_history.during(tx.conn, contract.delivery, [contract.unit])
    if contract.unit not in found:
        raise InvalidError("unknown_unit.in_delivery_period", unit=contract.unit)
    for _, unit in found[contract.unit].versions:
        if unit.kind is not UnitKind.DEMAND:
            raise InvalidError("not_a_supply_point", unit=unit.code, kind=unit.kind)


async def _warnings(tx: Transaction, contract: Contract) -> list[Message]:
    unit, at = contract.unit, max(tx.now, contract.delivery.start)
    members = (await units.memberships(tx.conn, [unit], at, tx.order_settings))[unit]
    if not members.sites:
        return [Message("contract.no_site", unit=unit)]
    site_kw, needed_kw = members.highest_site_kw, contract.awarded_kw() + contract.pmax_kw
    small = Message("contract.site_too_small", highest_site_kw=kw(site_kw), needed_kw=kw(needed_kw))
    return [small] if site_kw < needed_kw else []


class ContractRegistryRules(RegistryRules):
    async def commitments(self, tx: Transaction, code: str) -> list[Period]:
        return [c.delivery for c in await store.search(tx.conn, ContractFilter(units=[code]))]
