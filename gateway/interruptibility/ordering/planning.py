"""Picks contracts for an interruption. The caller holds the planning lock.

Option A cannot wait, so this reads only the units that have a contract.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial

from gateway.activations.ordering import Ordering, Planner
from gateway.activations.rules.activations import Activation, ActivationRequest
from gateway.activations.rules.plans import ShiftPlan
from gateway.core.context import Transaction
from gateway.core.errors import ConflictError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, ceil, floor
from gateway.interruptibility.contracts import exclusions
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules.usage import Booking
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.ordering.rules import economic_use, turns
from gateway.interruptibility.ordering.rules.executions import interrupt_duty
from gateway.interruptibility.ordering.rules.requests import Interruption, cut_into_orders, terms_of
from gateway.interruptibility.ordering.rules.turns import Candidate
from gateway.orders.rules.duties import Interrupt, Limit, OrderLimits, Use
from gateway.orders.rules.orders import Order
from gateway.orders.store import orders
from gateway.registry.rules.records import Site
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history, units
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes, unavailabilities
from gateway.service_names import Service

_LATEST_TURN = 2**63  # after any order that has an id


@dataclass(slots=True)
class InterruptionPlanner(Planner):
    tx: Transaction
    settings: OrderSettings
    terms: Interruption
    candidates: dict[str, Candidate]  # by contract
    allow_partial: bool
    histories: dict[str, UnitHistory]
    booked: int = 0

    async def from_queue(
        self, shift: Period, need_kw: Decimal, set_aside: Collection[str] = ()
    ) -> ShiftPlan:
        in_force = await self._in_force(shift)
        candidates = [each for unit, each in in_force.items() if unit not in set_aside]
        pick = partial(turns.pick_in_turn, shift, need_kw, candidates, self.terms, self.settings)
        if self.terms.use is Use.TECHNICAL:
            return self._book(pick())
        assert self.terms.balancing is not None
        economic_use.check_balancing(self.terms.balancing)
        already_kw = await contract_store.economic_kw(self.tx.conn, economic_use.hour_of(shift))
        economic_use.check_power(need_kw, already_kw)
        plan = pick(room_kw=economic_use.MOST_KW - already_kw)
        if self.allow_partial:  # else any shortage is refused, and says more
            economic_use.check_power(plan.ordered_kw, already_kw)
        return self._book(plan)

    async def by_name(self, shift: Period, names: Sequence[str]) -> ShiftPlan:
        in_force = await self._in_force(shift)
        named = {name: in_force.get(name) for name in names}
        plan = turns.pick_by_name(shift, named, self.terms, self.settings)
        if plan.skips and not self.allow_partial:
            raise turns.refusal(plan)
        return self._book(plan)

    async def _in_force(self, shift: Period) -> dict[str, Candidate]:
        """Return the candidates by unit, with the provider and sites that each has then."""
        found = {
            each.contract.unit: each
            for each in self.candidates.values()
            if each.contract.delivery.covers(shift)
        }
        members = await units.memberships(
            self.tx.conn, list(found), shift.start, self.tx.order_settings
        )
        return {
            code: replace(each, unit=unit, site_count=members[code].sites)
            for code, each in found.items()
            if (unit := self.histories[code].at(shift.start))
        }

    def _book(self, plan: ShiftPlan) -> ShiftPlan:
        for pick in plan.picks:
            assert isinstance(pick.duty, Interrupt)
            self.booked += 1
            new = Booking(_LATEST_TURN + self.booked, plan.period, pick.duty.option, pick.duty.use)
            candidate = self.candidates[pick.duty.contract]
            self.candidates[candidate.contract.code] = replace(
                candidate, bookings=[*candidate.bookings, new]
            )
        return plan


class InterruptionOrdering(Ordering):
    service = Service.INTERRUPTIBILITY
    staff_terms = ("balancing",)

    async def shifts(self, _tx: Transaction, request: ActivationRequest) -> list[Period]:
        return cut_into_orders(request.period, request.shift_minutes)

    async def planner(
        self, tx: Transaction, activation: Activation, *, allow_partial: bool
    ) -> Planner:
        request = activation.request
        interruption, window = terms_of(request), request.period
        found = await contract_store.search(tx.conn, ContractFilter(window, units=request.units))
        codes = list({contract.unit for contract in found})
        histories = await unit_history.during(tx.conn, window, codes)
        quarters = Period(floor(window.start), ceil(window.end))
        baselines = await programmes.latest(tx.conn, codes, quarters)
        ordered = await orders.booked_periods(tx.conn, codes, window)
        outages = await unavailabilities.outages(tx.conn, codes, window)
        booked = await contract_store.bookings(tx.conn, [contract.code for contract in found])
        excluded = await exclusions.in_force(tx, found)
        candidates = {
            contract.code: Candidate(
                contract,
                histories[contract.unit].versions[0][1],  # renewed for each shift, with its sites
                0,
                baselines[contract.unit],
                ordered[contract.unit],
                outages[contract.unit],
                booked[contract.code],
                excluded.get(contract.code),
            )
            for contract in found
            if contract.unit in histories
        }
        settings = turns.settings_for_option(interruption.option, tx.order_settings)
        return InterruptionPlanner(tx, settings, interruption, candidates, allow_partial, histories)

    def limits(self, order: Order, _baseline: Baseline, sites: Sequence[Site]) -> OrderLimits:
        """Return the residual power, which is already at the meter of the unit's one site."""
        residual = [Limit(order.period.start, interrupt_duty(order).pmax_kw, order.period.length)]
        return OrderLimits(residual, {site.code: residual for site in sites})

    def settings(self, request: ActivationRequest, usual: OrderSettings) -> OrderSettings:
        return turns.settings_for_option(terms_of(request).option, usual)

    def require_amendable(self, _orders: Sequence[Order]) -> None:
        raise ConflictError("not_amendable")
