"""How the capacity service verifies its two duties: to reduce, and to deliver in a test."""

from datetime import datetime

from gateway.activations.verifier import Verifier
from gateway.demand_service import Service
from gateway.orders.rules import evidence, verification
from gateway.orders.rules.duties import Deliver, Duty, Reduce
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.orders import Order
from gateway.schedules.rules.programmes import Baseline


class ReductionVerifier(Verifier):
    service = Service.CAPACITY
    duty: type[Duty] = Reduce

    def pending(self, order: Order, baseline: Baseline, now: datetime) -> Document:
        period = order.served or order.period
        pending = verification.pending(
            period, order.reduce_kw, baseline, order.parameters, order.direction
        )
        return evidence.document(pending, order.flags(now))


class DeliveryVerifier(ReductionVerifier):
    duty = Deliver
