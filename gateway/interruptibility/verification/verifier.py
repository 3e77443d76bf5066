"""How the interruptibility service verifies an order to interrupt."""

import asyncio
from datetime import datetime, timedelta

from gateway.activations.verifier import Verifier
from gateway.core.context import Transaction
from gateway.core.periods import Period
from gateway.demand_service import Service
from gateway.interruptibility.verification import cases
from gateway.interruptibility.verification.rules import evidence, judge, progress
from gateway.interruptibility.verification.rules.case import Case
from gateway.orders.rules.duties import Interrupt
from gateway.orders.rules.evidence import Document, Judgement, decided
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Draw, Progress
from gateway.orders.store import verifications
from gateway.orders.store.progress import power_at
from gateway.schedules.rules.programmes import Baseline


class InterruptionVerifier(Verifier[Case]):
    service = Service.INTERRUPTIBILITY
    duty = Interrupt
    case_type = Case
    version = judge.VERSION
    gather = staticmethod(cases.gather)
    gather_more = staticmethod(cases.with_pa_hours)

    def judge(self, case: Case) -> Judgement | None:
        result = judge.judge(case)
        if case.pa_basis is None and (result.figures.pd_kw or 0) > case.pmax_kw:
            return None
        document = decided(evidence.document(case, result), case.decision)
        by_site = evidence.site_figures(case.site, result)
        return Judgement(document, by_site, is_premature=result.is_premature)

    def pending(self, order: Order, _baseline: Baseline, now: datetime) -> Document:
        return evidence.pending(order, now)

    async def progress(self, tx: Transaction, order: Order, served: Period) -> Progress:
        decisions = await verifications.decisions(tx.conn, [order.id])
        case = (await cases.gather(tx, [order], decisions, until=tx.now))[order.id]
        hold = timedelta(seconds=order.parameters.power_hold_seconds)
        samples = []
        for part in progress.sample_periods(served, tx.now) if tx.now in served else ():
            now_kw = [kw for _, _, kw, _ in await power_at(tx.conn, order.id, part.end, hold)]
            samples.append(Draw(part.start, part.end, next(iter(now_kw), None), int(not now_kw)))
        return progress.assess(served, await asyncio.to_thread(judge.judge, case), samples)
