"""Registering contracts, and finding them as a caller may see them."""

from dataclasses import replace

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import ALWAYS, Period, merge
from gateway.interruptibility.contracts.rules.contracts import Contract, check_delivery
from gateway.interruptibility.contracts.store import contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter
from gateway.interruptibility.settlement.rules.entries import Concept
from gateway.registry import scope
from gateway.registry.rules.records import UnitKind, kw
from gateway.registry.store import unit_history, units
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import statements


async def put(gateway: Gateway, caller: Caller, contract: Contract) -> Row:
    caller.require()
    check_delivery(contract.delivery)
    async with gateway.write(Lock.PLANNING) as tx:
        await _require_demand_unit(tx, contract)
        overlapping = ContractFilter(contract.delivery, units=[contract.unit])
        for other in await contracts.search(tx.conn, overlapping):
            if other.code != contract.code:
                raise ConflictError(
                    "overlapping_contract",
                    f"Unit {contract.unit} has contract {other.code} from {other.delivery}. Add "
                    f"these blocks to that one.",
                )
        for earlier in await contracts.search(tx.conn, ContractFilter(code=contract.code)):
            if _basis(earlier) != _basis(contract) and await contracts.has_orders(
                tx.conn, contract.code
            ):
                raise ConflictError(
                    "contract_in_use",
                    f"Contract {contract.code} has had orders, so its unit, delivery period, "
                    f"preset, pmax_kw and power in each product cannot change. Its prices can.",
                )
        await contracts.put(tx.conn, contract)
        (view,) = await describe(tx, [contract])
        await tx.audit(caller, "contract.put", f"contract:{contract.code}", **view)
        return view | {"warnings": await _warnings(tx, contract)}


async def remove(gateway: Gateway, caller: Caller, code: str) -> Row:
    """One that was registered by mistake. The audit log keeps what it said."""
    caller.require()
    async with gateway.write(Lock.REGISTRY, Lock.SETTLEMENT) as tx:
        await tx.taking(Lock.PLANNING)  # only now, since a close may take a while
        contract = await find(tx, caller, code)
        (view,) = await describe(tx, [contract])
        months = [SettlementPeriod.month_of(month.start) for month in contract.months]
        billed = await statements.billed(tx.conn, months, list(Concept))
        if any(unit == contract.unit for _, unit, _ in billed):
            raise ConflictError(
                "contract_in_use", f"Contract {code} has been billed. Correct it, and resettle."
            )
        if not await contracts.remove(tx.conn, code):
            raise ConflictError(
                "contract_in_use",
                f"An order or another record names contract {code}, so it stays. Correct it.",
            )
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
    return await contracts.search(tx.conn, where, page)


async def find(tx: Transaction, caller: Caller, code: str) -> Contract:
    if found := await visible(tx, caller, ContractFilter(code=code)):
        return found[0]
    raise scope.not_found("contract", code)


async def find_held(tx: Transaction, caller: Caller, code: str) -> Contract:
    """A provider must hold its unit now: one that has sold it no longer speaks for it."""
    contract = await find(tx, caller, code)
    await scope.require_unit(tx, caller, contract.unit)
    return contract


async def held(tx: Transaction, caller: Caller, found: list[Contract]) -> dict[str, list[Period]]:
    """By contract, the parts of its delivery period whose figures the caller may see."""
    if caller.provider is None:
        return {c.code: [c.delivery] for c in found}
    histories = await unit_history.during(tx.conn, ALWAYS, [c.unit for c in found])
    return {
        c.code: merge(
            part
            for validity, unit in histories[c.unit].versions
            if unit.provider == caller.provider and (part := validity.intersection(c.delivery))
        )
        for c in found
    }


async def describe(tx: Transaction, found: list[Contract]) -> list[Row]:
    histories = await unit_history.during(tx.conn, ALWAYS, [c.unit for c in found])
    return [
        {
            "code": c.code,
            "unit": c.unit,
            "provider": histories[c.unit].holder(c.delivery),
            "start": c.delivery.start,
            "end": c.delivery.end,
            "preset": c.preset_name,
            "blocks": [
                {
                    "product": blocks.product,
                    "count": blocks.count,
                    "kw": c.kw_of(blocks),
                    "price_eur_per_mw_year": blocks.price_eur_per_mw_year,
                }
                for blocks in c.blocks
            ],
            "awarded_kw": c.awarded_kw(),
            "pmax_kw": c.pmax_kw,
            "associated_generation": c.associated_generation,
            "zone": c.zone,
            "distributor": c.distributor,
        }
        for c in found
    ]


def _basis(c: Contract) -> object:
    """What orders, their limits and their penalties rest on."""
    return c.unit, c.delivery, c.preset_name, c.pmax_kw, {p: c.awarded_kw(p) for p in c.products}


async def _require_demand_unit(tx: Transaction, contract: Contract) -> None:
    found = await unit_history.during(tx.conn, contract.delivery, [contract.unit])
    if contract.unit not in found:
        raise InvalidError(
            "unknown_unit",
            f"unit: there is no unit {contract.unit} in the delivery period. Register it first.",
        )
    for _, unit in found[contract.unit].versions:
        if unit.kind is not UnitKind.DEMAND:
            raise InvalidError(
                "not_a_supply_point",
                f"unit: a contract is for one supply point, so {unit.code} must be of kind "
                f"demand, not {unit.kind}.",
            )


async def _warnings(tx: Transaction, contract: Contract) -> list[str]:
    at = max(tx.now, contract.delivery.start)
    members = (await units.memberships(tx.conn, [contract.unit], at))[contract.unit]
    needed_kw = contract.awarded_kw() + contract.pmax_kw
    if not members.sites:
        return [f"Unit {contract.unit} has no site yet, so it cannot be ordered."]
    if members.highest_site_kw < needed_kw:
        return [
            (
                f"The site is contracted at {kw(members.highest_site_kw)}, less than the "
                f"{kw(needed_kw)} that it must draw to keep its blocks available."
            )
        ]
    return []
