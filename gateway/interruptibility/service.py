"""The interruptibility service, as the shared code sees it."""

from gateway.demand_service import DemandService
from gateway.interruptibility.ordering.planning import InterruptionOrdering

INTERRUPTIBILITY = DemandService(ordering=InterruptionOrdering())
