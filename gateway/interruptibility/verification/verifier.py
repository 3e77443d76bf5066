"""How the interruptibility service verifies an order to interrupt."""

from datetime import datetime

from gateway.activations.verifier import Verifier
from gateway.demand_service import Service
from gateway.interruptibility.verification.rules import evidence
from gateway.orders.rules.duties import Interrupt
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.orders import Order
from gateway.schedules.rules.programmes import Baseline


class InterruptionVerifier(Verifier):
    service = Service.INTERRUPTIBILITY
    duty = Interrupt

    def pending(self, order: Order, _baseline: Baseline, now: datetime) -> Document:
        return evidence.pending(order, now)
