"""The steps that issuing and amending an activation share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from hashlib import sha256

from msgspec.structs import replace

from gateway.activations import store, views
from gateway.activations.ordering import Ordering, Planner
from gateway.activations.records import PlannedActivation
from gateway.activations.rules.activations import Activation, Shift
from gateway.activations.rules.plans import ShiftPlan, review
from gateway.activations.views import Placed
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import to_json
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import ALWAYS, Period
from gateway.core.store.statistics import reusing_plans
from gateway.delivery import books
from gateway.orders.rules.duties import Interrupt, OrderLimits
from gateway.orders.rules.orders import Order, Status, ack_due_at
from gateway.orders.store import orders, verifications
from gateway.registry.rules.records import Dispatch
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes, stress_hours


@dataclass(frozen=True, slots=True)
class IssueOptions:
    allow_partial: bool = False
    dry_run: bool = False
    expected_plan: str | None = None  # the `plan` of a preview


async def stress_hours_from(tx: Transaction, window: Period) -> list[Period]:
    """Return the stress hours from a window on, so that a refusal can name the next ones."""
    return await stress_hours.overlapping(tx.conn, Period(window.start, ALWAYS.end))


async def require_units(tx: Transaction, field: str, codes: Sequence[str]) -> None:
    """Refuse a mistyped code, which would leave the unit that was meant in the call."""
    if codes and (unknown := {*codes} - await versions.existing(tx.conn, Kind.UNIT, codes)):
        raise InvalidError("unknown_unit.in_field", field=field, unknown=min(unknown))


async def pick_in_turn(
    planner: Planner,
    activation: Activation,
    period: Period,
    need_kw: Decimal,
    set_aside: Collection[str] = (),
) -> ShiftPlan:
    exclude = activation.request.exclude
    plan = await planner.from_queue(period, need_kw, {*set_aside, *exclude})
    plan.skip_excluded(exclude)
    return plan


async def add_shifts(
    tx: Transaction, planner: Planner, activation: Activation, periods: dict[int, Period]
) -> dict[int, ShiftPlan]:
    request, plans = activation.request, {}
    named, excluded = request.units or (), set(request.exclude)
    for number, period in periods.items():
        if request.need_kw is None:
            plans[number] = await planner.by_name(period, [u for u in named if u not in excluded])
            plans[number].skip_excluded([unit for unit in named if unit in excluded])
        else:
            plans[number] = await pick_in_turn(planner, activation, period, request.need_kw)
        shift = Shift(number, period, plans[number].need_kw)
        await store.put_shift(tx.conn, activation.id, shift)
    return plans


async def carry_out(
    tx: Transaction,
    caller: Caller,
    planner: Planner,
    activation: Activation,
    plans: dict[int, ShiftPlan],
    changed: list[Order],
    options: IssueOptions,
) -> tuple[PlannedActivation, list[int]]:
    """Turn plans into orders, if they cover the need and are what the operator previewed.

    Return the result, and the ids of the new orders.
    """
    warnings = review(list(plans.values()), allow_partial=options.allow_partial)
    async with reusing_plans(tx.conn):
        placed = await _place(tx, planner, activation, plans)
    added = [new.order for new in placed.values()]
    plan = digest_of(list(map(_as_previewed, changed + added)))
    if options.expected_plan not in (None, plan):
        raise ConflictError("plan_changed.since_preview")
    if not options.dry_run:
        baselines = {order_id: new.baseline for order_id, new in placed.items()}
        async with reusing_plans(tx.conn):
            await orders.freeze_sites(tx.conn, list(placed))
            await programmes.freeze(tx.conn, baselines)
            await post(tx, added, baselines)
            await verifications.mark_due(tx.conn, list(placed))
    not_due = (pick.unit.code for each in plans.values() for pick in each.picks if not pick.is_due)
    view = await views.of_activation(tx, caller, activation, placed=placed)
    if options.dry_run:  # its orders were never issued, so they have no ids
        view.orders = [
            replace(order, id=None, activation_id=None) if order.id in placed else order
            for order in view.orders
        ]
    planned = PlannedActivation(
        activation=view,
        plan=plan,
        dry_run=options.dry_run,
        warnings=warnings,
        changed_ids=[order.id for order in changed],
        missing_kw={number: each.missing_kw for number, each in plans.items() if each.missing_kw},
        not_due=list(dict.fromkeys(not_due)),
    )
    return planned, list(placed)


async def post(
    tx: Transaction, changed: Sequence[Order], baselines: Mapping[int, Baseline]
) -> None:
    """Enter new orders, or new versions of orders, in the books of those who must hear of them."""
    sites = await orders.sites(tx.conn, [order.id for order in changed])
    entries = []
    for order in changed:
        addressed = list(sites[order.id].values()) if order.dispatch is Dispatch.SITES else []
        if order.status is Status.ISSUED:
            ordering = tx.gateway.part_of(order.service, Ordering)
            limits = ordering.limits(order, baselines[order.id], addressed)
        else:
            limits = OrderLimits([], {site.code: [] for site in addressed})
        entries.append((order, limits, addressed))
    await books.post(tx, entries)


async def _place(
    tx: Transaction, planner: Planner, activation: Activation, plans: dict[int, ShiftPlan]
) -> dict[int, Placed]:
    """Store the orders of each shift's plan, and return them by id."""
    for number, plan in plans.items():
        await store.add_skips(tx.conn, activation.id, number, plan.skips)
    picks = [(number, plan, pick) for number, plan in plans.items() for pick in plan.picks]
    earlier = await planner.earlier_programmes(list({pick.unit.code for _, _, pick in picks}))
    order_ids = await orders.new_ids(tx.conn, len(picks))
    quarters = {number: plan.period.quarters() for number, plan in plans.items()}
    placed = {}
    for order_id, (number, plan, pick) in zip(order_ids, picks, strict=True):
        order = Order(
            id=order_id,
            activation_id=activation.id,
            shift=number,
            service=activation.request.service,
            duty=pick.duty,
            unit=pick.unit.code,
            provider=pick.unit.provider,
            dispatch=pick.unit.dispatch,
            period=plan.period,
            reduce_kw=pick.reduce_kw,
            counted_kw=pick.counted_kw,
            known_unavailable_kw=pick.unavailable_kw,
            parameters=pick.settings,
            issued_at=tx.now,
            ack_due_at=ack_due_at(tx.now, pick.settings),
        )
        own = {q: pick.baseline[q] for q in quarters[number] if q in pick.baseline}
        placed[order_id] = Placed(order, earlier.get(order.unit, {}) | own, pick.site_count)
    await orders.add(tx.conn, [new.order for new in placed.values()])
    return placed


def _as_previewed(order: Order) -> object:
    """Return what must match the preview. An interruption may start later than it showed."""
    when = (order.shift, order.duty) if isinstance(order.duty, Interrupt) else order.period
    return order.unit, when, order.reduce_kw, order.counted_kw, order.status


def digest_of(value: object) -> str:
    return sha256(to_json(value).encode()).hexdigest()[:32]
