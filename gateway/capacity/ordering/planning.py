"""Picks the units for each shift of the capacity service. The caller holds the planning lock."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from gateway.activations.issuing import stress_hours_from
from gateway.activations.ordering import Ordering, Planner
from gateway.activations.rules import activations
from gateway.activations.rules.activations import Activation, ActivationRequest
from gateway.activations.rules.plans import ShiftPlan
from gateway.capacity.ordering import candidacies, store
from gateway.capacity.ordering.rules import rotation
from gateway.capacity.ordering.rules.candidacy import Candidacy, check_test_window
from gateway.capacity.ordering.rules.limits import site_limits, site_targets, unit_limits
from gateway.capacity.ordering.rules.rotation import Candidate
from gateway.capacity.participation import site_lists
from gateway.capacity.participation.rules.exits import Exit
from gateway.capacity.participation.store import exits
from gateway.capacity.verification.rules.case import hour_before
from gateway.core.context import Transaction
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.orders.rules.duties import Deliver, OrderLimits
from gateway.orders.rules.orders import ActivationKind, Order
from gateway.orders.store import orders
from gateway.registry.rules.records import Membership, Site, Unit
from gateway.registry.store import unit_history, units, versions
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.rules.unavailabilities import Outage
from gateway.schedules.store import programmes, unavailabilities
from gateway.service_names import Service


@dataclass(slots=True)
class CapacityPlanner(Planner):
    """The capacity queue and all that decides a pick, kept current from one shift to the next."""

    tx: Transaction
    queue: list[str]
    baselines: dict[str, Baseline]
    ordered: dict[str, list[Period]]
    outages: dict[str, list[Outage]]
    last_exits: dict[str, Exit]
    unnamed: dict[str, list[Period]]
    registry_changes: list[datetime]
    registries: dict[int, dict[str, tuple[Unit, Membership]]] = field(default_factory=dict)
    zone: str | None = None  # only its units take their turn
    candidacies: dict[str, Candidacy] = field(default_factory=dict)  # only in a test

    @classmethod
    async def load(cls, tx: Transaction, window: Period) -> "CapacityPlanner":
        queue = rotation.queue_order(await store.last_turns(tx.conn))
        baselines = await programmes.latest(tx.conn, queue, window)
        for unit, first in (await programmes.first_baselines(tx.conn, window)).items():
            baselines[unit] |= first
        ordered = await orders.booked_periods(
            tx.conn, queue, window, may_share_sites=Service.CAPACITY
        )
        outages = await unavailabilities.outages(tx.conn, queue, window)
        changes = await versions.changes_during(tx.conn, window)
        last_exits = await exits.latest(tx.conn, queue, tx.now)
        unnamed = await site_lists.missed(tx, window)
        return cls(tx, queue, baselines, ordered, outages, last_exits, unnamed, changes)

    async def from_queue(
        self, shift: Period, need_kw: Decimal, set_aside: Collection[str] = ()
    ) -> ShiftPlan:
        registry = await self._registry(shift.start)
        candidates = (
            self._candidate(unit, members, set_aside=unit.code in set_aside)
            for unit, members in (registry[code] for code in self.queue if code in registry)
            if unit.kind.is_demand and self.zone in (None, unit.zone)
        )
        return self._book(
            rotation.pick_from_queue(shift, need_kw, candidates, self.tx.order_settings)
        )

    async def by_name(self, shift: Period, names: Sequence[str]) -> ShiftPlan:
        registry = await self._registry(shift.start)
        if unknown := [name for name in names if name not in registry]:
            raise InvalidError("unknown_unit.units_no", unknown=unknown[0], shift=shift)
        candidates = [self._candidate(*registry[name]) for name in names]
        return self._book(rotation.pick_by_name(shift, candidates, self.tx.order_settings))

    async def earlier_programmes(self, units: Sequence[str]) -> dict[str, Baseline]:
        """Return the hour before now, which shows whether a programme is borne out."""
        return await programmes.latest(self.tx.conn, units, hour_before(self.tx.now))

    async def _registry(self, at: datetime) -> dict[str, tuple[Unit, Membership]]:
        era = bisect_right(self.registry_changes, at)
        if era not in self.registries:
            found = await units.all_at(self.tx.conn, at)
            members = await units.memberships(self.tx.conn, list(found), at, self.tx.order_settings)
            self.registries[era] = {code: (unit, members[code]) for code, unit in found.items()}
        return self.registries[era]

    def _candidate(self, unit: Unit, members: Membership, *, set_aside: bool = False) -> Candidate:
        code, is_demand = unit.code, unit.kind.is_demand
        return Candidate(
            unit,
            members,
            self.baselines.get(code, {}) if is_demand else {},
            self.ordered[code],
            self.outages.get(code, ()),
            self.candidacies.get(code),
            self.last_exits.get(code),
            set_aside,
            self.unnamed.get(code, ()),
        )

    def _book(self, plan: ShiftPlan) -> ShiftPlan:
        self.queue = rotation.to_the_back(self.queue, plan)
        for pick in plan.picks:
            self.ordered[pick.unit.code].append(plan.period)
        return plan


class CapacityOrdering(Ordering):
    service = Service.CAPACITY

    async def shifts(self, tx: Transaction, request: ActivationRequest) -> list[Period]:
        """Check the window, and cut it into shifts. A test's window depends on its units."""
        settings, stress = tx.order_settings, await stress_hours_from(tx, request.period)
        if request.kind is ActivationKind.TEST and request.units:
            named = await _tested_units(tx, request)
            check_test_window(request, named, tx.now, stress, settings, tx.settlement_settings)
        else:
            activations.check_window(request.period, tx.now, stress, settings)
        if request.zone and request.zone not in await units.zones(tx.conn, request.period):
            facts = {"available_kw": 0.0, "skipped": []}
            raise InvalidError("insufficient_capacity.empty_zone", zone=request.zone, facts=facts)
        return activations.cut_into_shifts(request.period, request.shift_minutes, settings)

    async def planner(self, tx: Transaction, activation: Activation, **_options: bool) -> Planner:
        request = activation.request
        planner = await CapacityPlanner.load(tx, request.period)
        planner.zone = request.zone
        if request.kind is ActivationKind.TEST:
            tested = await _tested_units(tx, request, queued=True)
            planner.candidacies = await candidacies.assess(
                tx, tested, request.period.start, activation.id
            )
        return planner

    def limits(self, order: Order, baseline: Baseline, sites: Sequence[Site]) -> OrderLimits:
        for_unit = unit_limits(order, baseline)
        if isinstance(order.duty, Deliver):
            return OrderLimits(for_unit, site_targets(for_unit, sites))
        return OrderLimits(for_unit, site_limits(for_unit, sites, order.parameters.k_margin))

    def require_amendable(self, orders: Sequence[Order]) -> None:
        """Refuse a generator's test: no other unit can stand in, nor may its length change."""
        for one in orders:
            if isinstance(one.duty, Deliver):
                kind = Message(f"verdicts.generator.{one.duty.generator}")
                raise ConflictError(
                    "test_not_amendable", activation_id=one.activation_id, kind=kind, unit=one.unit
                )


async def _tested_units(
    tx: Transaction, request: ActivationRequest, *, queued: bool = False
) -> list[Unit]:
    """Return the units that a test names, and with `queued` those of the queue too."""
    named = set(request.units or ())
    found = await unit_history.during(tx.conn, request.period, None if queued else list(named))
    first = (history.versions[0][1] for history in found.values())
    return [unit for unit in first if unit.code in named or unit.kind.is_demand]
