"""How the interruptibility service verifies an order to interrupt."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial

from gateway.activations.verifier import Verifier
from gateway.core.context import Transaction
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, QUARTER, Period, floor, moment
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.indices import store as index_store
from gateway.interruptibility.ordering.rules.executions import (
    interrupt_duty,
    notice,
    record_periods,
)
from gateway.interruptibility.verification.measurements import Measurements
from gateway.interruptibility.verification.rules import (
    disputes,
    evidence,
    judge,
    last_revision,
    progress,
)
from gateway.interruptibility.verification.rules.case import Case
from gateway.interruptibility.verification.rules.records import mean_kw
from gateway.interruptibility.verification.rules.reference_power import (
    basis_of,
    drawn_hours,
    reference_hours,
)
from gateway.metering.store import energy
from gateway.orders.past_reads import PastReads
from gateway.orders.rules.duties import RECORD, Interrupt
from gateway.orders.rules.evidence import Decision, Document, Judgement, decided
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import Draw, Progress
from gateway.orders.store import orders, verifications
from gateway.orders.store.progress import power_before
from gateway.registry.rules.records import Site
from gateway.schedules.rules.programmes import Baseline
from gateway.service_names import Service


async def gather_cases(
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
        if order.served and sites[order.id]:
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
            if (case := cases[order.id]).periods:
                case = await asyncio.to_thread(_with_metering, case, order, site_id, site, known)
            else:
                case = replace(case, site=site.code)
            if quarter := drew[site_id].quarters.get(before.start):
                case = replace(case, before_kw=mean_kw(quarter.kwh, before))
            cases[order.id] = last_revision.carry_over(case, earlier.get(order.id))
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
            dirty = await index_store.awaiting_roll_up(tx.conn, [site_id], order.issued_at)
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


def _with_metering(case: Case, order: Order, site_id: int, site: Site, known: Measurements) -> Case:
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


class InterruptionVerifier(Verifier[Case]):
    service = Service.INTERRUPTIBILITY
    duty = Interrupt
    case_type = Case
    version = judge.VERSION
    gather = staticmethod(gather_cases)
    gather_more = staticmethod(with_pa_hours)

    def judge(self, case: Case) -> Judgement | None:
        result = judge.judge(case)
        if case.pa_basis is None and (result.figures.pd_kw or 0) > case.pmax_kw:
            return None
        document = decided(evidence.document(case, result), case.decision)
        by_site = evidence.site_figures(case.site, result)
        return Judgement(document, by_site, is_premature=result.is_premature)

    def pending(self, order: Order, _baseline: Baseline, now: datetime) -> Document:
        return evidence.pending(order, now)

    async def progress(
        self, tx: Transaction, watched: Sequence[Order], past: PastReads
    ) -> dict[int, Progress]:
        last_record_end = floor(tx.now, RECORD)
        so_far = await past.get(last_record_end, watched, partial(_judged_so_far, tx))
        running = [order for order in watched if order.phase(tx.now) is Phase.RUNNING]
        present = await _draws(tx, moment(tx.now), running)
        samples = await past.samples(last_record_end, tx.now, running, present, partial(_draws, tx))
        assessed = {}
        for order in watched:
            result, shed_from_kw = so_far[order.id]
            each = progress.assess(order.served or order.period, result, samples[order.id])
            if now := present.get(order.id):
                each = replace(each, live=progress.live(order, shed_from_kw, now))
            assessed[order.id] = each
        return assessed


async def _judged_so_far(
    tx: Transaction, found: Sequence[Order]
) -> dict[int, tuple[judge.Result, Decimal]]:
    """Return each order's result on the periods that have ended, and the power it sheds from."""
    decisions = await verifications.decisions(tx.conn, [order.id for order in found])
    cases = await gather_cases(tx, found, decisions, until=tx.now)
    return await asyncio.to_thread(
        lambda: {order_id: (judge.judge(c), c.shed_from_kw) for order_id, c in cases.items()}
    )


async def _draws(tx: Transaction, part: Period, found: Sequence[Order]) -> dict[int, Draw]:
    groups = await power_before(tx.conn, found, part.end)
    return {order_id: progress.draw(part, own) for order_id, own in groups.items()}
