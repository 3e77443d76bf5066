"""Which contracts are out of the service, and may no longer be ordered."""

from collections.abc import Sequence

from gateway.rules.interruptibility.contracts import Contract
from gateway.services.context import Transaction
from gateway.store.interruptibility import bookings


async def in_force(tx: Transaction, contracts: Sequence[Contract]) -> dict[str, str]:
    """By contract, one sentence on why."""
    failures = await bookings.final_failures(tx.conn, [contract.code for contract in contracts])
    return {
        code: "It is excluded for failing a second order."
        for code, count in failures.items()
        if count > 1
    }
