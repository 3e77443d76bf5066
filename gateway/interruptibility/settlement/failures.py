"""What the verification tells the settlement: each contract's failures."""

from collections.abc import Sequence

import msgspec

from gateway.core.context import Transaction
from gateway.core.periods import Period
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.settlement.rules.failures import Cause, Failure
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures
from gateway.interruptibility.settlement.store import failures


async def of_contracts(tx: Transaction, contracts: Sequence[Contract]) -> dict[str, list[Failure]]:
    """By contract, in order of time. What only an operator can fail is not here until one has."""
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


async def voided(tx: Transaction, contracts: Sequence[Contract]) -> set[int]:
    return await failures.voided(tx.conn, [contract.code for contract in contracts])


async def undecided(tx: Transaction, contracts: Sequence[Contract], window: Period) -> list[int]:
    """The orders that start in a window, and whose verdict is not final or is being revised."""
    return await failures.undecided(tx.conn, [contract.code for contract in contracts], window)
