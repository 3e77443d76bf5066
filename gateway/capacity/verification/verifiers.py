"""How the capacity service verifies its two duties: to reduce, and to deliver in a test."""

import asyncio
from datetime import datetime

import msgspec

from gateway.activations.verifier import Verifier
from gateway.capacity.verification import cases, live_power
from gateway.capacity.verification.rules import evidence, judge, progress
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.site_totals import SiteFigure, worst_first
from gateway.core.access import SYSTEM
from gateway.core.context import Transaction
from gateway.core.periods import Period
from gateway.demand_service import Service
from gateway.orders.rules.duties import Deliver, Duty, Reduce
from gateway.orders.rules.evidence import Document, Judgement, SiteTotal
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Progress
from gateway.orders.store import orders, stored_figures
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes, unavailabilities


class ReductionVerifier(Verifier[Case]):
    service = Service.CAPACITY
    duty: type[Duty] = Reduce
    case_type = Case
    version = judge.VERSION
    gather = staticmethod(cases.gather)
    gather_more = staticmethod(cases.with_like_days)
    judge = staticmethod(judge.judge)

    def pending(self, order: Order, baseline: Baseline, now: datetime) -> Document:
        period = order.served or order.period
        found = judge.pending(period, order.reduce_kw, baseline, order.parameters, order.direction)
        return evidence.document(found, order.flags(now))

    async def progress(self, tx: Transaction, order: Order, served: Period) -> Progress:
        ended, samples = await live_power.so_far(tx, order, served)
        baseline = (await programmes.frozen(tx.conn, [order.id]))[order.id]
        planned_kw = {start: planned.kw for start, planned in baseline.items()}
        return progress.assess(
            served, order.reduce_kw, planned_kw, ended, samples, order.parameters
        )

    async def site_totals(self, tx: Transaction, order: Order, shown: Document) -> list[SiteTotal]:
        stored = await stored_figures.read(tx.conn, order.id, shown["revision"])
        figures = msgspec.json.decode(stored, type=list[list[SiteFigure]])
        weights = await orders.site_weights(tx.conn, order.id)
        return await asyncio.to_thread(worst_first, shown["periods"], figures, weights)


class DeliveryVerifier(ReductionVerifier):
    duty = Deliver

    async def progress(self, tx: Transaction, order: Order, served: Period) -> Progress:
        ended, samples = await live_power.so_far(tx, order, served)
        return progress.assess_delivery(served, order.reduce_kw, ended, samples, order.parameters)

    async def follow(self, tx: Transaction, order: Order, judgement: Judgement) -> None:
        await _follow_test(tx, order, list(judgement.unavailable_periods))


async def _follow_test(tx: Transaction, order: Order, hidden: list[Period]) -> None:
    """Keep what a test found in step with its verdict. The audit log has each change."""
    if hidden != await unavailabilities.found_by(tx.conn, order.id):
        await unavailabilities.replace_found(tx.conn, order.id, order.unit, hidden, tx.now)
        action = "unavailability.find" if hidden else "unavailability.clear"
        await tx.audit(SYSTEM, action, f"unit:{order.unit}", order=order.id, periods=hidden)
