"""The interruptibility service, as the shared code sees it."""

from gateway.demand_service import DemandService
from gateway.interruptibility.contracts.contracts import ContractRegistryRules
from gateway.interruptibility.contracts.outages import OutageClaims
from gateway.interruptibility.indices.communications import GapsFollower
from gateway.interruptibility.ordering.planning import InterruptionOrdering
from gateway.interruptibility.settlement import prices
from gateway.interruptibility.settlement.billing import InterruptionBilling
from gateway.interruptibility.verification import generation
from gateway.interruptibility.verification.verifier import (
    InterruptionVerifier,
)

INTERRUPTIBILITY = DemandService(
    ordering=InterruptionOrdering(),
    verifiers=[InterruptionVerifier()],
    registry=ContractRegistryRules(),
    hooks=[
        OutageClaims(),
        GapsFollower(),
        generation.ANNULMENT,
        prices.ANNULMENT,
    ],
    billing=InterruptionBilling(),
)
