"""Picks units for shifts and turns the picks into orders. The caller holds the planning lock."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Protocol

from gateway.activations.rules.activations import Activation
from gateway.activations.store import activations
from gateway.capacity.ordering.rules import rotation
from gateway.capacity.ordering.rules.candidacy import Candidacy
from gateway.capacity.ordering.rules.rotation import Candidate, ShiftPlan
from gateway.capacity.participation import site_lists
from gateway.capacity.participation.rules.exits import Exit
from gateway.capacity.participation.store import exits
from gateway.core.context import Transaction
from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.orders.rules.orders import Order, Service, ack_due_at
from gateway.orders.rules.verification import hour_before
from gateway.orders.store import orders
from gateway.registry.rules.records import Membership, Unit, kw
from gateway.registry.store import units, versions
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes, unavailabilities

_SKIPS_QUOTED = 5


@dataclass(frozen=True, slots=True)
class Placed:
    """A new order, with what its plan already knew."""

    order: Order
    baseline: Baseline
    sites: int


class Picker(Protocol):
    """What picks the units for each shift in one service."""

    tx: Transaction
    parameters: OrderSettings
    candidacies: dict[str, Candidacy]

    async def from_queue(self, shift: Period, need_kw: Decimal) -> ShiftPlan: ...

    async def by_name(self, shift: Period, names: Sequence[str]) -> ShiftPlan: ...


@dataclass(slots=True)
class Planner:
    """The capacity queue and all that decides a pick, kept current from one shift to the next."""

    tx: Transaction
    parameters: OrderSettings
    queue: list[str]
    baselines: dict[str, Baseline]
    ordered: dict[str, list[Period]]
    unavailable: dict[str, list[Period]]
    left: dict[str, Exit]
    unnamed: dict[str, list[Period]]
    registry_changes: list[datetime]
    registries: dict[int, dict[str, tuple[Unit, Membership]]] = field(default_factory=dict)
    # Only in a test:
    candidacies: dict[str, Candidacy] = field(default_factory=dict)
    unavailable_kw: dict[str, Decimal] = field(default_factory=dict)

    @classmethod
    async def load(cls, tx: Transaction, window: Period, parameters: OrderSettings) -> "Planner":
        queue = rotation.queue_order(await orders.last_turns(tx.conn))
        baselines = await programmes.latest(tx.conn, queue, window)
        for unit, first in (await programmes.first_baselines(tx.conn, window)).items():
            baselines[unit] |= first
        ordered = await orders.standing(tx.conn, queue, window, Service.CAPACITY)
        unavailable = await unavailabilities.standing(tx.conn, window)
        changes = await versions.changes_during(tx.conn, window)
        left = await exits.latest(tx.conn, queue, tx.now)
        unnamed = await site_lists.missed(tx, window)
        return cls(tx, parameters, queue, baselines, ordered, unavailable, left, unnamed, changes)

    async def from_queue(
        self, shift: Period, need_kw: Decimal, set_aside: Collection[str] = ()
    ) -> ShiftPlan:
        registry = await self._registry(shift.start)
        candidates = (
            self._candidate(*registry[code], set_aside=code in set_aside)
            for code in self.queue
            if code in registry and registry[code][0].kind.is_demand
        )
        return self._book(rotation.pick_from_queue(shift, need_kw, candidates, self.parameters))

    async def by_name(self, shift: Period, names: Sequence[str]) -> ShiftPlan:
        registry = await self._registry(shift.start)
        if unknown := [name for name in names if name not in registry]:
            raise InvalidError(
                "unknown_unit",
                f"units: there is no unit {unknown[0]} during {shift}. Check its code.",
            )
        candidates = [self._candidate(*registry[name]) for name in names]
        return self._book(rotation.pick_by_name(shift, candidates, self.parameters))

    async def _registry(self, at: datetime) -> dict[str, tuple[Unit, Membership]]:
        era = bisect_right(self.registry_changes, at)
        if era not in self.registries:
            found = await units.all_at(self.tx.conn, at)
            members = await units.memberships(self.tx.conn, list(found), at, self.parameters)
            self.registries[era] = {code: (unit, members[code]) for code, unit in found.items()}
        return self.registries[era]

    def _candidate(self, unit: Unit, members: Membership, *, set_aside: bool = False) -> Candidate:
        code, is_demand = unit.code, unit.kind.is_demand
        return Candidate(
            unit,
            members,
            self.baselines.get(code, {}) if is_demand else {},
            self.ordered[code],
            self.unavailable.get(code, ()),
            self.candidacies.get(code),
            None if is_demand else self.unavailable_kw.get(code),
            self.left.get(code),
            set_aside,
            self.unnamed.get(code, ()),
        )

    def _book(self, plan: ShiftPlan) -> ShiftPlan:
        self.queue = rotation.to_the_back(self.queue, plan)
        for pick in plan.picks:
            self.ordered[pick.candidate.unit.code].append(plan.period)
        return plan


def review(plans: Sequence[ShiftPlan], *, allow_partial: bool) -> list[str]:
    """Refuse plans that fall short, unless allowed to and they order something. Give warnings."""
    short = [plan for plan in plans if plan.is_short]
    if short and not (allow_partial and any(plan.picks for plan in plans)):
        first = short[0]
        skips = "".join(f" {skip.unit}: {skip.detail}" for skip in first.skips[:_SKIPS_QUOTED])
        advice = "Ask for less, or set allow_partial." if first.picks else "No unit can be ordered."
        raise InvalidError(
            "insufficient_capacity",
            f"{_shortage(first)} {advice}{skips}",
            available_kw=float(first.counted_kw),
            skipped=[{"unit": s.unit, "reason": s.reason, "detail": s.detail} for s in first.skips],
        )
    return [*map(_shortage, short), *(warning for plan in plans for warning in plan.warnings)]


async def place(
    tx: Transaction, activation: Activation, plans: dict[int, ShiftPlan], parameters: OrderSettings
) -> dict[int, Placed]:
    """Store the orders of each shift's plan, and give them by id. They are yet to be frozen."""
    for number, plan in plans.items():
        await activations.add_skips(tx.conn, activation.id, number, plan.skips)
    picks = [(number, plan, pick) for number, plan in plans.items() for pick in plan.picks]
    picked_units = list({pick.candidate.unit.code for _, _, pick in picks if not pick.execution})
    before = await programmes.latest(tx.conn, picked_units, hour_before(tx.now))

    placed = {}
    for order_id, (number, plan, pick) in zip(
        await orders.new_ids(tx.conn, len(picks)), picks, strict=True
    ):
        unit, test = pick.candidate.unit, pick.candidate.candidacy
        order = Order(
            id=order_id,
            activation_id=activation.id,
            shift=number,
            service=activation.request.service,
            unit=unit.code,
            provider=unit.provider,
            dispatch=unit.dispatch,
            period=plan.period,
            reduce_kw=pick.reduce_kw,
            counted_kw=pick.counted_kw,
            parameters=test.parameters if test else parameters,
            issued_at=tx.now,
            ack_due_at=ack_due_at(tx.now, parameters),
            generator=pick.candidate.generator,
            execution=pick.execution,
        )
        own = {q: planned for q, planned in pick.candidate.baseline.items() if q in plan.period}
        placed[order_id] = Placed(
            order, before.get(unit.code, {}) | own, pick.candidate.members.sites
        )
    await orders.add(tx.conn, [new.order for new in placed.values()])
    return placed


async def freeze(tx: Transaction, placed: dict[int, Placed]) -> None:
    """Store new orders' sites and baselines, which nothing later may rewrite."""
    await orders.freeze_sites(tx.conn, list(placed))
    await programmes.freeze(tx.conn, {order_id: new.baseline for order_id, new in placed.items()})


def _shortage(plan: ShiftPlan) -> str:
    if plan.missing_kw:
        return (
            f"The shift {plan.period} has {kw(plan.counted_kw)} of the {kw(plan.need_kw)} wanted."
        )
    return f"In the shift {plan.period}, {len(plan.skips)} of the named units cannot be ordered."
