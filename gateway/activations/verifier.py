"""The seam through which a service verifies one kind of duty."""

from abc import ABC, abstractmethod
from datetime import datetime

from gateway.core.context import Gateway, ServicePart
from gateway.orders.rules.duties import Duty
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.orders import Order
from gateway.schedules.rules.programmes import Baseline


class Verifier(ServicePart, ABC):
    duty: type[Duty]

    @abstractmethod
    def pending(self, order: Order, baseline: Baseline, now: datetime, /) -> Document:
        """Return what can be said of an order that has no verdict yet."""


def verifier_of(gateway: Gateway, order: Order) -> Verifier:
    own = (each for each in gateway.each(Verifier) if each.service == order.service)
    return next(each for each in own if isinstance(order.duty, each.duty))
