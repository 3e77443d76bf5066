"""Gathering what contracts have done, on which their amounts rest."""

from collections.abc import Sequence

from gateway.core.context import Transaction
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.indices import tallies
from gateway.interruptibility.settlement import store
from gateway.interruptibility.settlement.rules.conduct import Conduct, Executed
from gateway.interruptibility.settlement.rules.prices import Prices, hours_of
from gateway.registry.store import unit_history


async def of_contracts(tx: Transaction, contracts: Sequence[Contract]) -> list[Conduct]:
    """Return each contract's findings, failures and orders. An order counts once it has ended."""
    if not contracts:
        return []
    codes = [contract.code for contract in contracts]
    findings = await tallies.findings(tx, contracts)
    failed = await store.failures(tx.conn, codes)
    void = await store.void_orders(tx.conn, codes)
    booked = await contract_store.bookings(tx.conn, codes)
    breaches = await contract_store.breaches(tx.conn, codes)
    return [
        Conduct(
            contract,
            findings[code],
            [
                Executed(booking.order_id, booking.option, ran, booking.order_id in void)
                for booking in booked[code]
                if (ran := booking.executed) and ran.end <= tx.now
            ],
            failed[code],
            breaches.get(code),
        )
        for code, contract in zip(codes, contracts, strict=True)
    ]


async def prices_for(tx: Transaction, conducts: Sequence[Conduct]) -> Prices:
    hours = {h for each in conducts for order in each.executions for h in hours_of(order.period)}
    return await store.prices_of_hours(tx.conn, list(hours))


async def holders(tx: Transaction, contracts: Sequence[Contract], span: Period) -> dict[str, str]:
    """Return, by contract, the provider that a period is billed to."""
    units = await unit_history.during(tx.conn, ALWAYS, [contract.unit for contract in contracts])
    return {contract.code: units[contract.unit].holder(span) for contract in contracts}
