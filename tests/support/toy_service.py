"""A demand service that exists only in tests, and uses nothing but the seams.

It orders the units that it is given to stay at or under 100 kW, with no notice and no programme.
An order passes if no reading is above that.
"""

from dataclasses import dataclass
from decimal import Decimal

from gateway.activations.ordering import Ordering, Planner
from gateway.activations.rules.plans import Pick, ShiftPlan
from gateway.activations.verifier import Verifier
from gateway.demand_service import DemandService
from gateway.metering.store import readings
from gateway.orders.rules import evidence
from gateway.orders.rules.duties import Limit, OrderLimits, Reduce
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import orders
from gateway.registry.store import units

LIMIT_KW = Decimal(100)
ORDERED_KW = Decimal(500)


@dataclass
class ToyPlanner(Planner):
    units: dict
    settings: object

    async def from_queue(self, shift, need_kw, set_aside=()):
        return await self.by_name(shift, sorted(self.units))

    async def by_name(self, shift, names):
        plan = ShiftPlan(shift, ORDERED_KW * len(names), named=True)
        for name in names:
            pick = Pick(self.units[name], Reduce(), ORDERED_KW, ORDERED_KW, 1, self.settings)
            plan.consider(pick, objections=(), overridden=())
        return plan


class ToyOrdering(Ordering):
    service = "toy"

    async def shifts(self, tx, request):
        return [request.period]

    async def planner(self, tx, activation, *, allow_partial):
        return ToyPlanner(await units.all_at(tx.conn, tx.now), tx.order_settings)

    def limits(self, order, baseline, sites):
        limits = [Limit(order.period.start, LIMIT_KW, order.period.length)]
        return OrderLimits(limits, {site.code: limits for site in sites})


@dataclass(frozen=True)
class ToyCase:
    readings_kw: list[Decimal]


class ToyVerifier(Verifier[ToyCase]):
    service, duty, case_type, version = "toy", Reduce, ToyCase, 7

    async def gather(self, tx, found, decisions):
        sites = await orders.sites(tx.conn, [order.id for order in found])
        cases = {}
        for order in found:
            (site_id,) = sites[order.id]
            rows = await readings.latest_power(tx.conn, site_id, order.period)
            cases[order.id] = ToyCase([Decimal(str(row["p_kw"])) for row in rows])
        return cases

    def judge(self, case):
        verdict = Verdict.PASSED if max(case.readings_kw) <= LIMIT_KW else Verdict.FAILED
        document = evidence.document(verdict, [], verdict.heading(), ORDERED_KW, ORDERED_KW)
        return evidence.Judgement(document)


TOY = DemandService(ordering=ToyOrdering(), verifiers=[ToyVerifier()])
