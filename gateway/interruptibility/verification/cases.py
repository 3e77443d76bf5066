"""Gathering what an interruption's verdict rests on, once it is over or as it runs."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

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
from gateway.interruptibility.verification.rules import evidence, judge, progress
from gateway.interruptibility.verification.rules.judge import Record, Result, Standing
from gateway.interruptibility.verification.rules.records import mean_kw
from gateway.interruptibility.verification.rules.reference_power import (
    basis_of,
    reference_hours,
    reference_power,
)
from gateway.metering.store import energy
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.finality import OpenPoints
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Draw, Progress
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import orders, verifications
from gateway.orders.store.progress import power_at
from gateway.registry.rules.records import Site


class _Case(NamedTuple):
    order: Order
    contract: Contract
    site_id: int
    site: Site
    earlier: Document | None  # its last revision
    standing: Standing | None


async def verify(
    tx: Transaction, found: Sequence[Order], until: datetime | None = None
) -> dict[int, Result]:
    """By order. With `until`, only the periods that have ended by then, and no Pa."""
    if not found:
        return {}
    ids = [order.id for order in found]
    sites = await orders.sites(tx.conn, ids)
    earlier = await verifications.latest(tx.conn, ids)
    decisions = await verifications.decisions(tx.conn, ids)
    contracts = await contract_store.by_codes(tx.conn, [interrupt_duty(o).contract for o in found])
    results = {
        o.id: Result(interrupt_duty(o).pmax_kw, contracts[interrupt_duty(o).contract].preset)
        for o in found
    }

    alike: dict[tuple[Period, Period, OrderSettings], dict[Order, int]] = defaultdict(dict)
    for order in found:
        if order.served and sites[order.id]:
            (alike[order.served, _before_notice(order), order.parameters][order],) = sites[order.id]
        elif order.served:  # its site had left by then, so nothing is known
            void = results[order.id]
            unknown = [Record(p, void.pmax_kw, None) for p in _ended(order.served, until)]
            points = OpenPoints(needs_judgement=True)
            results[order.id] = replace(void, records=unknown, open_points=points)
    for (served, before, parameters), group in alike.items():
        periods, site_ids = _ended(served, until), [*group.values()]
        generating = {
            interrupt_duty(order).contract: site_id
            for order, site_id in group.items()
            if interrupt_duty(order).associated_generation
        }
        known = await Measurements.load(tx.conn, served, parameters, site_ids, generating)
        drew = await energy.consumption(tx.conn, site_ids, [before])
        for order, site_id in group.items():
            last = earlier.get(order.id)
            case = _Case(
                order,
                contracts[interrupt_duty(order).contract],
                site_id,
                sites[order.id][site_id],
                last,
                evidence.standing(last, decisions.get(order.id)) if last else None,
            )
            result = await asyncio.to_thread(_judge, case, periods, known)
            if (result.figures.pd_kw or 0) > result.pmax_kw and until is None:
                result = await _with_pa(tx, case, result)
            quarter = drew[site_id].quarters.get(before.start)
            before_kw = mean_kw(quarter.kwh, before) if quarter else None
            results[order.id] = replace(result, site=case.site.code, before_kw=before_kw)
    return results


async def progress_of(tx: Transaction, order: Order, served: Period) -> Progress:
    so_far = (await verify(tx, [order], tx.now))[order.id]
    hold = timedelta(seconds=order.parameters.power_hold_seconds)
    samples = []
    for part in progress.sample_periods(served, tx.now) if tx.now in served else ():
        latest = [kw for _, _, kw, _ in await power_at(tx.conn, order.id, part.end, hold)]
        samples.append(Draw(part.start, part.end, latest[0] if latest else None, int(not latest)))
    return progress.assess(served, so_far, samples)


def _ended(served: Period, until: datetime | None) -> list[Period]:
    return [period for period in record_periods(served) if until is None or period.end <= until]


def _before_notice(order: Order) -> Period:
    """The last quarter-hour in which the site had no reason to shed."""
    end = floor(order.period.start - notice(interrupt_duty(order).option))
    return Period(end - QUARTER, end)


def _judge(case: _Case, periods: Sequence[Period], known: Measurements) -> Result:
    order, contract, site_id, site, earlier, standing = case
    generation = None
    if interrupt_duty(order).associated_generation:
        outputs = earlier["interruption"]["generation"] if earlier else ()
        generation = known.generation(
            contract.code, site_id, lambda f: f.last_order_id < order.id, order.issued_at
        )
        generation = replace(generation, earlier=evidence.generated_by_telemetry(outputs))
    consumption = replace(
        known.metering(site_id),
        earlier=evidence.drawn_by_telemetry(earlier) if earlier else {},
        contracted_kw=site.highest_contracted_kw,
    )
    return judge.verify(
        periods,
        interrupt_duty(order).pmax_kw,
        contract.preset,
        consumption,
        generation,
        standing,
        is_confirmed=site.confirmed,
    )


async def _with_pa(tx: Transaction, case: _Case, result: Result) -> Result:
    order, contract, site_id, _, earlier, standing = case
    hours = reference_hours(contract, order.issued_at, order.period.start)
    window = [Period(hours[0], hours[-1] + HOUR)] if hours else []
    known = await energy.consumption(tx.conn, [site_id], window)
    is_kept = standing or await verifications.is_unrefuted(tx.conn, order.id)
    stand_in = evidence.stand_in_pa(earlier) if earlier and is_kept else None
    pa = reference_power(basis_of(contract), hours, known[site_id], stand_in)
    if result.verdict is Verdict.FAILED and not (standing or stand_in or pa.is_fiscal):
        # This Pa would be kept, so it must hold all the telemetry that has already come.
        dirty = await communications.awaiting_roll_up(tx.conn, [site_id], order.issued_at)
        if not set(dirty[site_id]).isdisjoint(hours):
            await verifications.mark_due(tx.conn, [order.id])
            return replace(result, open_points=OpenPoints(lacks_fiscal_readings=True))
    return replace(result, reference=pa)
