"""Each contract's failed orders and relay trips."""

from collections.abc import Sequence

import msgspec

from gateway.core.context import Transaction
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.settlement.rules.failures import Cause, Failure
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures
from gateway.interruptibility.settlement.store import failures


async def of_contracts(tx: Transaction, contracts: Sequence[Contract]) -> dict[str, list[Failure]]:
    """Return each contract's failures in order of time. A relay's needs an operator's decision."""
    found: dict[str, list[Failure]] = {contract.code: [] for contract in contracts}
    for row in await failures.of_contracts(tx.conn, list(found)):
        found[row["contract"]].append(
            Failure(
                Cause.EXECUTION if row["order_id"] else Cause.RELAY,
                row["at"],
                row["order_id"],
                row["figures"] and msgspec.convert(row["figures"], FailureFigures),
                row["final"],
            )
        )
    return found
