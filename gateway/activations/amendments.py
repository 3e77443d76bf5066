"""Amending an activation: a new need, a new end, or replacements for what is at risk."""

from dataclasses import asdict, replace

from msgspec import structs

from gateway.activations import orders as order_service
from gateway.activations import store
from gateway.activations.activations import find, require_open
from gateway.activations.issuing import (
    IssueOptions,
    add_shifts,
    carry_out,
    pick_in_turn,
    require_units,
    stress_hours_from,
)
from gateway.activations.ordering import Ordering, Planner
from gateway.activations.records import PlannedActivation
from gateway.activations.rules import activations as rules
from gateway.activations.rules.activations import Activation
from gateway.activations.rules.amendments import (
    Amendment,
    ShiftChange,
    amend_shift,
    check_new_end,
    open_shifts,
)
from gateway.activations.rules.plans import ShiftPlan
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.orders.rules.orders import Order, Phase, Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter


async def amend(
    gateway: Gateway,
    caller: Caller,
    activation_id: int,
    amendment: Amendment,
    options: IssueOptions,
    reason: str | None,
) -> PlannedActivation:
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING, Lock.ORDERS, dry_run=options.dry_run) as tx:
        before = await find(tx, caller, activation_id)
        require_open(tx, before)
        shifts = await store.shifts(tx.conn, activation_id)
        existing = await orders.search(tx.conn, OrderFilter(activation_id=activation_id))
        ordering = gateway.part_of(before.request.service, Ordering)
        ordering.require_amendable(existing)
        await require_units(tx, "exclude", amendment.exclude)
        await require_units(tx, "readmit", amendment.readmit)
        activation = _amended(tx, before, amendment)
        extension = await _extension(tx, before, activation)

        changes = [
            amend_shift(shift, existing, amendment, tx.now, tx.order_settings)
            for shift in open_shifts(shifts, amendment.shift, tx.now)
        ]
        changed = [order for change in changes for order in change.orders]
        too_late = [change.shift.period for change in changes if change.too_late]
        if too_late and not (changed or extension or any(change.missing_kw for change in changes)):
            rules.require_notice(too_late[-1].start, tx.now, tx.order_settings)
        await order_service.store_versions(tx, changed)
        await store.update(tx.conn, activation)

        planner = await ordering.planner(tx, activation, allow_partial=options.allow_partial)
        plans = await _top_up(tx, planner, activation, changes, existing)
        plans |= await add_shifts(
            tx, planner, activation, dict(enumerate(extension, len(shifts) + 1))
        )
        planned, added = await carry_out(tx, caller, planner, activation, plans, changed, options)
        planned.warnings.extend(
            Message("activations.past_notice", period=period) for period in too_late
        )
        if not (changed or added):
            planned.warnings.append(Message("activations.no_change"))
        planned.still_ordered = _still_ordered(planned, amendment)
        planned.warnings.extend(
            Message("activations.still_ordered", unit=unit) for unit in planned.still_ordered
        )
        details = asdict(amendment) | {"added": added, "changed": [order.id for order in changed]}
        subject = f"activation:{activation_id}"
        await tx.audit(caller, "activation.amend", subject, reason=reason, **details)
        planned.too_late = too_late
        return planned


def _amended(tx: Transaction, activation: Activation, amendment: Amendment) -> Activation:
    exclude = dict.fromkeys((*activation.request.exclude, *amendment.exclude))
    for unit in amendment.readmit:
        exclude.pop(unit, None)
    request = structs.replace(activation.request, exclude=tuple(exclude))
    if amendment.end is not None:
        check_new_end(request.period.start, amendment.end, tx.now)
        request = structs.replace(request, period=Period(request.period.start, amendment.end))
    if amendment.need_kw is not None:
        request = structs.replace(request, need_kw=amendment.need_kw, units=None)
    return replace(activation, request=request)


def _still_ordered(planned: PlannedActivation, amendment: Amendment) -> list[str]:
    """Return the units that it excludes, and that have a live order. Excluding withdraws none."""
    shown = planned.activation.orders
    live = {o.unit for o in shown if o.status is Status.ISSUED and o.phase is not Phase.ENDED}
    return [unit for unit in amendment.exclude if unit in live]


async def _extension(tx: Transaction, before: Activation, after: Activation) -> list[Period]:
    """Return the shifts that a later end adds, under the same rules as a new activation."""
    if after.request.period.end <= before.request.period.end:
        return []
    window = Period(before.request.period.end, after.request.period.end)
    rules.check_window(window, tx.now, await stress_hours_from(tx, window), tx.order_settings)
    return rules.cut_into_shifts(window, after.request.shift_minutes, tx.order_settings)


async def _top_up(
    tx: Transaction,
    planner: Planner,
    activation: Activation,
    changes: list[ShiftChange],
    existing: list[Order],
) -> dict[int, ShiftPlan]:
    plans = {}
    set_aside = await store.units_set_aside(tx.conn, activation.id)
    for change in changes:
        shift = change.shift
        await store.put_shift(tx.conn, activation.id, shift)
        if change.missing_kw:
            plan = plans[shift.number] = await pick_in_turn(
                planner, activation, shift.period, change.missing_kw, set_aside[shift.number]
            )
            serving = {o.unit for o in existing if o.shift == shift.number and o.is_live(tx.now)}
            plan.skips = [skip for skip in plan.skips if skip.unit not in serving]
    return plans
