"""The interruptibility service, as the shared code sees it."""

from gateway.demand_service import DemandService
from gateway.interruptibility.ordering.planning import InterruptionOrdering
from gateway.interruptibility.settlement.billing import InterruptionBilling
from gateway.interruptibility.verification.new_readings import InterruptionReadings
from gateway.interruptibility.verification.verifier import InterruptionVerifier

INTERRUPTIBILITY = DemandService(
    ordering=InterruptionOrdering(),
    verifiers=[InterruptionVerifier()],
    hooks=[InterruptionReadings()],
    billing=InterruptionBilling(),
)
