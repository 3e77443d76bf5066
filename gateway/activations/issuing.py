"""The steps that issuing and amending an activation share."""

from dataclasses import dataclass
from decimal import Decimal
from hashlib import sha256

from gateway.activations.rules.activations import Activation, ActivationRequest, Shift
from gateway.activations.rules.shifts import check_window, cut_into_shifts
from gateway.activations.store import activations
from gateway.capacity.ordering import candidacies, planning
from gateway.capacity.ordering.planning import Picker, Placed, Planner
from gateway.capacity.ordering.rules.rotation import ShiftPlan
from gateway.capacity.verification.rules.generation import check_test_window
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row, to_json
from gateway.core.errors import ConflictError
from gateway.core.periods import ALWAYS, Period
from gateway.core.store.statistics import reusing_plans
from gateway.delivery import books
from gateway.interruptibility.ordering.planning import InterruptionPlanner
from gateway.interruptibility.ordering.rules.requests import cut_into_orders
from gateway.orders.rules.orders import ActivationKind, Order
from gateway.orders.store import verifications
from gateway.registry.rules.records import Unit
from gateway.registry.store import unit_history
from gateway.schedules.store import stress_hours, unavailabilities


@dataclass(frozen=True, slots=True)
class IssueOptions:
    allow_partial: bool = False
    dry_run: bool = False
    expected_plan: str | None = None  # the `plan` of a preview


async def calendar(tx: Transaction, window: Period) -> list[Period]:
    """The stress hours from a window on, so that a refusal can name the next ones."""
    return await stress_hours.overlapping(tx.conn, Period(window.start, ALWAYS.end))


async def shifts_of(gateway: Gateway, tx: Transaction, request: ActivationRequest) -> list[Period]:
    """Refuse a window that the rules do not allow. A test's depends on the units that it names."""
    if request.interruption:
        return cut_into_orders(request.period, request.shift_minutes)
    stress = await calendar(tx, request.period)
    if request.kind is ActivationKind.TEST and request.units:
        named = await _tested_units(tx, request)
        check_test_window(
            request, named, tx.now, stress, gateway.order_settings, gateway.settlement_settings
        )
    else:
        check_window(request.period, tx.now, stress, gateway.order_settings)
    return cut_into_shifts(request.period, request.shift_minutes, gateway.order_settings)


async def planner_for(
    gateway: Gateway, tx: Transaction, activation: Activation, options: IssueOptions
) -> Picker:
    request = activation.request
    if request.interruption:
        return await InterruptionPlanner.load(
            tx, request, gateway.order_settings, allow_partial=options.allow_partial
        )
    planner = await Planner.load(tx, request.period, gateway.order_settings)
    if request.kind is ActivationKind.TEST:
        planner.candidacies = await candidacies.assess(
            gateway,
            tx,
            await _tested_units(tx, request, queued=True),
            request.period.start,
            activation.id,
        )
        planner.unavailable_kw = await unavailabilities.declared_kw(tx.conn, request.period)
    return planner


async def _tested_units(
    tx: Transaction, request: ActivationRequest, *, queued: bool = False
) -> list[Unit]:
    """The units that a test names, and perhaps those of the queue, as they first stand in it."""
    named = set(request.units or ())
    found = await unit_history.during(tx.conn, request.period, None if queued else list(named))
    first = (history.versions[0][1] for history in found.values())
    return [unit for unit in first if unit.code in named or unit.kind.is_demand]


async def add_shifts(
    planner: Picker, activation: Activation, periods: dict[int, Period]
) -> dict[int, ShiftPlan]:
    request, plans = activation.request, {}
    for number, period in periods.items():
        if request.need_kw is None:
            plans[number] = await planner.by_name(period, request.units or ())
        else:
            plans[number] = await planner.from_queue(period, request.need_kw)
        await activations.put_shift(
            planner.tx.conn, activation.id, Shift(number, period, plans[number].need_kw)
        )
    return plans


@dataclass(frozen=True, slots=True)
class Issued:
    placed: dict[int, Placed]
    changed_ids: list[int]
    missing_kw: dict[int, Decimal]  # by shift, where the queue ran out
    not_due: list[str]  # the units that are tested all the same
    plan: str
    warnings: list[str]
    dry_run: bool

    @property
    def new_ids(self) -> list[int]:
        return list(self.placed)

    def shown(self, view: Row) -> Row:
        """The orders of a dry run were never issued, so they have no ids."""
        unissued = set(self.new_ids if self.dry_run else ())
        shown = [
            o | {"id": None, "activation_id": None} if o["id"] in unissued else o
            for o in view["orders"]
        ]
        return view | {
            "orders": shown,
            "changed_ids": self.changed_ids,
            "missing_kw": self.missing_kw,
            "not_due": self.not_due,
            "plan": self.plan,
            "warnings": self.warnings,
            "dry_run": self.dry_run,
        }


async def carry_out(
    planner: Picker,
    activation: Activation,
    plans: dict[int, ShiftPlan],
    changed: list[Order],
    options: IssueOptions,
) -> Issued:
    """Turn plans into orders, if they cover the need and are what the operator previewed."""
    tx = planner.tx
    warnings = planning.review(list(plans.values()), allow_partial=options.allow_partial)
    async with reusing_plans(tx.conn):
        placed = await planning.place(tx, activation, plans, planner.parameters)
    added = [new.order for new in placed.values()]
    plan = digest_of(list(map(_as_previewed, changed + added)))
    if options.expected_plan not in (None, plan):
        raise ConflictError(
            "plan_changed", "The plan has changed since its preview. Preview it again."
        )
    if not options.dry_run:
        async with reusing_plans(tx.conn):
            await planning.freeze(tx, placed)
            await books.post(tx, added, {n: new.baseline for n, new in placed.items()})
            await verifications.mark_due(tx.conn, list(placed))
    ordered = dict.fromkeys(order.unit for order in added) if planner.candidacies else {}
    return Issued(
        placed,
        [order.id for order in changed],
        {number: shift.missing_kw for number, shift in plans.items() if shift.missing_kw},
        [code for code in ordered if (test := planner.candidacies.get(code)) and not test.is_due],
        plan,
        warnings,
        options.dry_run,
    )


def _as_previewed(o: Order) -> object:
    """An interruption may start as soon as it can, which is later than when it was previewed."""
    when = (o.shift, o.execution) if o.execution else o.period
    return o.unit, when, o.reduce_kw, o.counted_kw, o.status


def digest_of(value: object) -> str:
    return sha256(to_json(value).encode()).hexdigest()[:32]
