"""What contracts add to the registry's knowledge of a unit."""

from gateway.core.context import Transaction
from gateway.core.periods import Period
from gateway.interruptibility.contracts.store import contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter
from gateway.registry.seams import RegistryRules


class ContractRegistryRules(RegistryRules):
    async def commitments(self, tx: Transaction, code: str) -> list[Period]:
        return [c.delivery for c in await contracts.search(tx.conn, ContractFilter(units=[code]))]
