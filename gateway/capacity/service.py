"""The capacity service, as the shared code sees it."""

from gateway.capacity.ordering.planning import CapacityOrdering
from gateway.capacity.participation.registry_rules import CapacityRegistryRules
from gateway.capacity.settlement.billing import CapacityBilling
from gateway.capacity.settlement.transfer_penalties import BilledProviders
from gateway.capacity.verification.verifiers import DeliveryVerifier, ReductionVerifier
from gateway.demand_service import DemandService

CAPACITY = DemandService(
    ordering=CapacityOrdering(),
    verifiers=[ReductionVerifier(), DeliveryVerifier()],
    billing=CapacityBilling(),
    registry=CapacityRegistryRules(),
    hooks=[BilledProviders()],
)
