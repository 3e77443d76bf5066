"""The payment guarantees that contracts must give. PO 14.11, 8.2."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import Period, iso, madrid
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import tallies
from gateway.interruptibility.settlement import conduct, store
from gateway.interruptibility.settlement.rules import guarantees as rules
from gateway.interruptibility.settlement.rules.conduct import Conduct
from gateway.interruptibility.settlement.rules.guarantees import Consumed
from gateway.settlement.billing import Stake

_A_YEAR = timedelta(days=366)


async def at_stake(tx: Transaction, month: Period, conducts: Sequence[Conduct]) -> Stake:
    """Return what a close asks to have covered, and how long each bank guarantee must last."""
    if not conducts:
        return Stake()
    found = [each.contract for each in conducts]
    prices = await conduct.prices_for(tx, conducts)
    holders = await conduct.holders(tx, found, month)
    consumed = await _consumed(tx, found, month)
    lines, validities = [], dict[str, date]()
    for each in conducts:
        contract = each.contract
        if entry := rules.required(each, prices, month, consumed[contract.code]):
            holder, until = holders[contract.code], rules.least_validity(contract)
            lines.append(entry.line(holder, contract))
            validities[holder] = max(until, validities.get(holder, until))
    return Stake(lines, validities)


async def search(
    gateway: Gateway, caller: Caller, where: ContractFilter
) -> tuple[list[Contract], dict[str, datetime]]:
    """Return contracts, and when each of those that opted out did so."""
    async with gateway.read() as tx:
        found = await contracts.visible(tx, caller, where)
        return found, await store.opt_outs(tx.conn, [contract.code for contract in found])


async def opt_out(gateway: Gateway, caller: Caller, code: str) -> Row:
    """Keep a contract's guarantees from looking at the period before. A repeat changes nothing."""
    caller.require(Role.PROVIDER, Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        contract = await contracts.find_held(tx, caller, code)
        if asked_at := (await store.opt_outs(tx.conn, [code])).get(code):
            return {"contract": code, "asked_at": asked_at}
        if tx.now >= (until := rules.opt_out_until(contract)):
            raise ConflictError(
                "opt_out_too_late", code=code, until=madrid(until), facts={"deadline": iso(until)}
            )
        await store.add_opt_out(tx.conn, code, tx.now, caller.name)
        await tx.audit(caller, "guarantee.opt_out", f"contract:{code}")
    return {"contract": code, "asked_at": tx.now}


async def _consumed(
    tx: Transaction, found: Sequence[Contract], month: Period
) -> dict[str, list[Consumed]]:
    """Return each contract's months, with its unit's earlier contracts' unless it opted out."""
    opted_out = await store.opt_outs(tx.conn, [contract.code for contract in found])
    units = [contract.unit for contract in found if contract.code not in opted_out]
    recent = ContractFilter(Period(month.end - _A_YEAR, month.end), units=units)
    earlier = [
        c for c in await contract_store.search(tx.conn, recent) if c.delivery.end <= month.start
    ]
    months = await tallies.of_contracts(tx, [*found, *earlier])
    return {
        contract.code: [
            Consumed.of(each.basis.month, each.sums.tally.best)
            for held in (contract, *(c for c in earlier if c.unit == contract.unit))
            for each in months[held.code]
        ]
        for contract in found
    }
