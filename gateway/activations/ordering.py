"""The seam through which a service chooses the units for an activation, and gives their limits."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from decimal import Decimal

from gateway.activations.rules.activations import Activation, ActivationRequest
from gateway.activations.rules.plans import ShiftPlan
from gateway.core.context import ServicePart, Transaction
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.duties import OrderLimits
from gateway.orders.rules.orders import Order
from gateway.registry.rules.records import Site
from gateway.schedules.rules.programmes import Baseline


class Planner(ABC):
    """Picks the units of one activation, shift after shift, under the planning lock."""

    @abstractmethod
    async def from_queue(
        self, shift: Period, need_kw: Decimal, set_aside: Collection[str] = ()
    ) -> ShiftPlan:
        """Cover a need with the units whose turn it is, leaving out those `set_aside`."""

    @abstractmethod
    async def by_name(self, shift: Period, names: Sequence[str]) -> ShiftPlan:
        """Take each named unit that can be ordered."""

    async def earlier_programmes(self, _units: Sequence[str]) -> dict[str, Baseline]:
        """Return what to freeze of the units' programmes from outside their shifts."""
        return {}


class Ordering(ServicePart, ABC):
    staff_terms: Sequence[str] = ()  # those of a request's terms that providers may not see

    @abstractmethod
    async def shifts(self, tx: Transaction, request: ActivationRequest) -> list[Period]:
        """Cut a request into shifts, or refuse a window that the service does not allow."""

    @abstractmethod
    async def planner(
        self, tx: Transaction, activation: Activation, *, allow_partial: bool
    ) -> Planner:
        """Load what decides who is picked."""

    @abstractmethod
    def limits(self, order: Order, baseline: Baseline, sites: Sequence[Site]) -> OrderLimits:
        """Return the limits of an order that stands, for its unit and for each of `sites`."""

    def settings(self, _request: ActivationRequest, usual: OrderSettings) -> OrderSettings:
        """Return the settings, such as the notice, that apply to a request."""
        return usual

    def require_amendable(self, _orders: Sequence[Order]) -> None:
        """Refuse to amend an activation that has these orders, if the service forbids it."""
        return
