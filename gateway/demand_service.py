"""What a demand service must give the shared code."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gateway.activations.ordering import Ordering
from gateway.activations.verifier import Verifier
from gateway.registry.seams import RegistryRules
from gateway.settlement.billing import Billing


@dataclass(frozen=True, slots=True)
class DemandService:
    ordering: Ordering  # chooses units, and gives their limits
    verifiers: Sequence[Verifier[Any]]  # one for each kind of duty that it orders
    billing: Billing | None = None  # its statement lines and guarantees, if it bills anything
    registry: RegistryRules = field(default_factory=RegistryRules)  # vetoes and describes units
    hooks: Sequence[object] = ()  # implementations of any other seam

    @property
    def parts(self) -> list[object]:
        return [
            self.ordering,
            *self.verifiers,
            *filter(None, [self.billing]),
            self.registry,
            *self.hooks,
        ]
