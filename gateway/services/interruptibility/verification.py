"""Gathering what an interruption's verdict rests on, once it is over or as it runs."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from gateway.rules.evidence import Document
from gateway.rules.interruptibility import evidence, progress, verification
from gateway.rules.interruptibility.contracts import Contract
from gateway.rules.interruptibility.executions import Execution, record_periods
from gateway.rules.interruptibility.reference_power import (
    ReferencePower,
    basis_of,
    reference_hours,
    reference_power,
)
from gateway.rules.interruptibility.verification import Record, Result
from gateway.rules.orders import Order
from gateway.rules.parameters import Parameters
from gateway.rules.periods import HOUR, Period
from gateway.rules.progress import Draw, Progress
from gateway.services.context import Transaction
from gateway.services.interruptibility.measurements import Measurements
from gateway.store import energy, orders, verifications
from gateway.store.interruptibility import contracts as contract_store
from gateway.store.progress import power_at


async def verify(
    tx: Transaction, found: Sequence[Order], until: datetime | None = None
) -> dict[int, Result]:
    """By order. With `until`, only the periods that have ended by then, and no Pa."""
    if not found:
        return {}
    ids = [order.id for order in found]
    sites = await orders.sites(tx.conn, ids)
    earlier = await verifications.latest(tx.conn, ids)
    contracts = await contract_store.by_codes(tx.conn, [_terms(o).contract for o in found])
    results = {o.id: Result(_terms(o).pmax_kw, contracts[_terms(o).contract].preset) for o in found}

    alike: dict[tuple[Period, Parameters], dict[Order, int]] = defaultdict(dict)
    for order in found:
        if order.served and sites[order.id]:
            (alike[order.served, order.parameters][order],) = sites[order.id]
        elif order.served:  # its site had left by then, so nothing is known
            void = results[order.id]
            unknown = [Record(p, void.pmax_kw, None) for p in _ended(order.served, until)]
            results[order.id] = replace(void, records=unknown)
    for (served, parameters), group in alike.items():
        periods = _ended(served, until)
        generating = {
            _terms(order).contract: site_id
            for order, site_id in group.items()
            if _terms(order).associated_generation
        }
        known = await Measurements.load(tx.conn, served, parameters, [*group.values()], generating)
        for order, site_id in group.items():
            contract = contracts[_terms(order).contract]
            result = await asyncio.to_thread(
                _judge, order, contract, site_id, periods, known, earlier.get(order.id)
            )
            if result.exceeded_periods and until is None:
                result = replace(result, reference=await _pa(tx, order, contract, site_id))
            results[order.id] = replace(result, site=sites[order.id][site_id].code)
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


def _terms(order: Order) -> Execution:
    assert order.execution is not None
    return order.execution


def _judge(
    order: Order,
    contract: Contract,
    site_id: int,
    periods: Sequence[Period],
    known: Measurements,
    earlier: Document | None,
) -> Result:
    figures: Document = earlier["interruption"] if earlier else {"dispute": None, "generation": ()}
    drawn = evidence.from_telemetry([figures["dispute"], *(earlier["periods"] if earlier else ())])
    generation = None
    if _terms(order).associated_generation:
        given = evidence.from_telemetry(figures["generation"])
        generation = known.generation(contract.code, site_id, lambda f: f.last_order_id < order.id)
        generation = replace(generation, earlier=given)
    consumption = replace(known.metering(site_id), earlier=drawn)
    return verification.verify(
        periods, _terms(order).pmax_kw, contract.preset, consumption, generation
    )


async def _pa(tx: Transaction, order: Order, contract: Contract, site_id: int) -> ReferencePower:
    hours = reference_hours(contract, order.issued_at, order.period.start)
    window = [Period(hours[0], hours[-1] + HOUR)] if hours else []
    known = await energy.consumption(tx.conn, [site_id], window)
    return reference_power(basis_of(contract), hours, known[site_id])
