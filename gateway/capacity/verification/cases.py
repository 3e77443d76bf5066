"""Gathering what capacity orders' verdicts rest on. A shift's orders are read together."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from gateway.capacity.verification.rules import judge as judging
from gateway.capacity.verification.rules.figures import Case
from gateway.capacity.verification.rules.programme_doubt import hours_around, like_days
from gateway.core.context import Transaction
from gateway.core.periods import HOUR, Period, floor
from gateway.metering.store import energy, k_factors
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import Verdict, Verification, hour_before
from gateway.orders.store import orders, verifications
from gateway.registry.rules.records import Site
from gateway.registry.store import membership
from gateway.registry.store import sites as site_store
from gateway.schedules.store import programmes


async def verify(tx: Transaction, found: Sequence[Order]) -> dict[int, Verification]:
    """Judge each order that is not void, by what is known today."""
    alike: dict[tuple[Period, Period], list[Order]] = defaultdict(list)
    for order in found:
        if served := order.served:
            alike[hour_before(order.issued_at), served].append(order)
    results: dict[int, Verification] = {}
    for (before, served), group in alike.items():
        results |= await _verify_alike(tx, group, before, served)
    return results


async def _verify_alike(
    tx: Transaction, group: Sequence[Order], before: Period, served: Period
) -> dict[int, Verification]:
    """Other hours are many, so they are read only for the orders whose verdict turns on them."""
    ids = [order.id for order in group]
    sites = await orders.sites(tx.conn, ids)
    baselines = await programmes.frozen(tx.conn, ids)
    final_failures = await verifications.final_failures(tx.conn, ids)
    departed_kw = await membership.departed_kw(tx.conn, ids)
    around = hours_around(served)
    further = [*like_days(served), Period(floor(before.end, HOUR) - HOUR, before.end)]
    everything = Period(min(p.start for p in further), around[-1].end)
    ordered = await orders.in_force(tx.conn, [order.unit for order in group], everything)
    cases = {
        order.id: Case(
            served,
            order.reduce_kw,
            baselines[order.id],
            list(sites[order.id].values()),
            {},
            order.parameters,
            issued_at=order.issued_at,
            direction=order.direction,
            other_orders=ordered.get(order.unit, ()),
            departed_kw=departed_kw[order.id],
            final_failures=final_failures.get(order.id, ()),
        )
        for order in group
    }
    windows = [before, served]
    if await energy.has_fiscal(tx.conn, _site_ids(sites, ids), served):
        windows += around
    results = await _judge(tx, cases, sites, windows)
    if unproven := {n: cases[n] for n, result in results.items() if result.rests_on_like_days}:
        results |= await _judge(tx, unproven, sites, [before, served, *around, *further])
    return results


async def _judge(
    tx: Transaction,
    cases: dict[int, Case],
    sites: dict[int, dict[int, Site]],
    windows: Sequence[Period],
) -> dict[int, Verification]:
    known = await energy.consumption(tx.conn, _site_ids(sites, list(cases)), windows)
    k = await k_factors.in_force(tx.conn, *windows)

    codes = list({site.code for case in cases.values() for site in case.sites})
    doubted = {
        code
        for code, periods in (await site_store.unconfirmed_cups(tx.conn, codes)).items()
        if any(period.overlaps(window) for period in periods for window in windows)
    }

    def judge(order_id: int) -> Verification:
        consumption = {site.code: known[site_id] for site_id, site in sites[order_id].items()}
        case = replace(cases[order_id], consumption=consumption, k=k)
        result = judging.verify(case)
        if result.verdict is Verdict.PASSED and not doubted.isdisjoint(consumption):
            # The hours that bear its programme out may be another supply point's.
            unconfirmed = [replace(site, confirmed=False) for site in case.sites]
            return judging.verify(replace(case, sites=unconfirmed))
        return result

    return await asyncio.to_thread(lambda: {order_id: judge(order_id) for order_id in cases})


def _site_ids(sites: dict[int, dict[int, Site]], order_ids: Sequence[int]) -> list[int]:
    return list({site_id for order_id in order_ids for site_id in sites[order_id]})
