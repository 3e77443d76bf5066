"""How contracts stand against their requirements."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.context import Transaction
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.indices import tallies
from gateway.interruptibility.indices.rules import indices
from gateway.interruptibility.indices.rules.findings import Findings
from gateway.interruptibility.indices.store import communications
from gateway.interruptibility.indices.tallies import Month


async def of_contracts(tx: Transaction, contracts: Sequence[Contract]) -> dict[str, Findings]:
    """Return each contract's findings as of the transaction's time. It writes nothing."""
    return {code: found for code, (found, _) in (await with_months(tx, contracts)).items()}


async def with_months(
    tx: Transaction, contracts: Sequence[Contract]
) -> dict[str, tuple[Findings, list[Month]]]:
    months = await tallies.of_contracts(tx, contracts)
    mendable_from = await communications.mendable_from(tx.conn)
    return {
        each.code: (_judge(each, months[each.code], tx.now, mendable_from), months[each.code])
        for each in contracts
    }


def _judge(
    contract: Contract, months: Sequence[Month], now: datetime, mendable_from: datetime
) -> Findings:
    by_month = {month.basis.month: month.sums.tally for month in months}
    return indices.findings(contract, by_month, months[0].basis.levels.most_kw, now, mendable_from)
