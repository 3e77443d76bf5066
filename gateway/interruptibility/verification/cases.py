"""Gathering what an interruption's verdict rests on, once it is over or as it runs."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from gateway.core.context import Transaction
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, QUARTER, Period, floor
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.store import contracts as contract_store
from gateway.interruptibility.indices.store import communications
from gateway.interruptibility.ordering.rules.executions import (
    interrupt_duty,
    notice,
    record_periods,
)
from gateway.interruptibility.verification.measurements import Measurements
from gateway.interruptibility.verification.rules import disputes, last_revision
from gateway.interruptibility.verification.rules.case import Case
from gateway.interruptibility.verification.rules.records import mean_kw
from gateway.interruptibility.verification.rules.reference_power import (
    basis_of,
    drawn_hours,
    reference_hours,
)
from gateway.metering.store import energy
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.orders import Order
from gateway.orders.store import orders, verifications
from gateway.registry.rules.records import Site


async def gather(
    tx: Transaction,
    found: Sequence[Order],
    decisions: Mapping[int, Decision],
    until: datetime | None = None,
) -> dict[int, Case]:
    """Return each order's case, without Pa's hours. With `until`, of the periods ended by then."""
    ids = [order.id for order in found]
    sites = await orders.sites(tx.conn, ids)
    earlier = await verifications.latest(tx.conn, ids)
    contracts = await _contracts(tx, found)
    cases = {}
    alike: dict[tuple[Period, Period, OrderSettings], dict[Order, int]] = defaultdict(dict)
    for order in found:
        periods = record_periods(order.served) if order.served else []
        cases[order.id] = Case(
            order.served,
            [period for period in periods if until is None or period.end <= until],
            order.reduce_kw,
            order.counted_kw,
            interrupt_duty(order).pmax_kw,
            contracts[order.id].preset,
            frozenset(order.flags(tx.now) if periods else ()),
            decisions.get(order.id),
        )
        if order.served and cases[order.id].periods and sites[order.id]:
            (alike[order.served, _before_notice(order), order.parameters][order],) = sites[order.id]
    for (served, before, parameters), group in alike.items():
        site_ids = [*group.values()]
        generating = {
            interrupt_duty(order).contract: site_id
            for order, site_id in group.items()
            if interrupt_duty(order).associated_generation
        }
        known = await Measurements.load(tx.conn, served, parameters, site_ids, generating)
        drew = await energy.consumption(tx.conn, site_ids, [before])
        for order, site_id in group.items():
            site = sites[order.id][site_id]
            case = await asyncio.to_thread(_measured, cases[order.id], order, site_id, site, known)
            if quarter := drew[site_id].quarters.get(before.start):
                case = replace(case, before_kw=mean_kw(quarter.kwh, before))
            cases[order.id] = _after(case, earlier[order.id]) if order.id in earlier else case
    return cases


async def with_pa_hours(
    tx: Transaction, found: Sequence[Order], cases: Mapping[int, Case]
) -> dict[int, Case]:
    """Return the orders' cases with the hours that Pa is the mean of."""
    sites = await orders.sites(tx.conn, [order.id for order in found])
    contracts = await _contracts(tx, found)
    whole = {}
    for order in found:
        case, contract, (site_id,) = cases[order.id], contracts[order.id], sites[order.id]
        hours = reference_hours(contract, order.issued_at, order.period.start)
        window = [Period(hours[0], hours[-1] + HOUR)] if hours else []
        drawn = drawn_hours(hours, (await energy.consumption(tx.conn, [site_id], window))[site_id])
        if not (case.standing or await verifications.is_unrefuted(tx.conn, order.id)):
            case = replace(case, stand_in_pa=None)
        if not (case.standing or case.stand_in_pa or any(h and h.is_fiscal for h in drawn)):
            dirty = await communications.awaiting_roll_up(tx.conn, [site_id], order.issued_at)
            case = replace(case, pa_awaits_roll_up=not set(dirty[site_id]).isdisjoint(hours))
        whole[order.id] = replace(case, pa_basis=basis_of(contract), pa_hours=drawn)
    return whole


async def _contracts(tx: Transaction, found: Sequence[Order]) -> dict[int, Contract]:
    by_code = await contract_store.by_codes(tx.conn, [interrupt_duty(o).contract for o in found])
    return {order.id: by_code[interrupt_duty(order).contract] for order in found}


def _before_notice(order: Order) -> Period:
    """Return the last quarter-hour in which the site had no reason to shed."""
    end = floor(order.period.start - notice(interrupt_duty(order).option))
    return Period(end - QUARTER, end)


def _measured(case: Case, order: Order, site_id: int, site: Site, known: Measurements) -> Case:
    """Add the site's readings, and its telemetry as exact mean powers."""
    duty, judged = interrupt_duty(order), Period(case.periods[0].start, case.periods[-1].end)
    if duty.associated_generation:
        generation = known.generation(
            duty.contract, site_id, judged, lambda f: f.last_order_id < order.id, order.issued_at
        )
        case = replace(case, generation=generation)
    periods = [*case.periods, *disputes.beyond(judged, known.fiscal[site_id])]
    metering = replace(known.metering(site_id, periods), contracted_kw=site.highest_contracted_kw)
    return replace(case, site=site.code, is_confirmed=site.confirmed, metering=metering)


def _after(case: Case, last: Document) -> Case:
    """Add what a case keeps from the order's last revision."""
    generated = last_revision.generated_by_telemetry(last)
    return replace(
        case,
        metering=replace(case.metering, earlier=last_revision.drawn_by_telemetry(last)),
        generation=case.generation and replace(case.generation, earlier=generated),
        standing=last_revision.standing(last, case.decision),
        stand_in_pa=last_revision.stand_in_pa(last),
    )
