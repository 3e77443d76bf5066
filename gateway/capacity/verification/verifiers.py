"""How the capacity service verifies its two duties: to reduce, and to deliver in a test."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import msgspec

from gateway.activations.verifier import Verifier
from gateway.capacity.verification import live_power
from gateway.capacity.verification.rules import evidence, judge
from gateway.capacity.verification.rules.case import Case, hour_before
from gateway.capacity.verification.rules.programme_doubt import hours_around, like_days
from gateway.core.access import SYSTEM
from gateway.core.context import Transaction
from gateway.core.periods import HOUR, Period, floor
from gateway.metering.store import energy, k_factors
from gateway.orders.rules.duties import Deliver, Duty, Reduce
from gateway.orders.rules.evidence import Decision, Document, Judgement, SiteTotal
from gateway.orders.rules.orders import Order
from gateway.orders.store import orders, stored_figures, verifications
from gateway.registry.rules.records import UnitKind
from gateway.registry.store import membership
from gateway.registry.store import sites as site_store
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes, unavailabilities
from gateway.service_names import Service

_THERMAL_TEST = Deliver(UnitKind.THERMAL)


async def gather_cases(
    tx: Transaction, found: Sequence[Order], decisions: Mapping[int, Decision]
) -> dict[int, Case]:
    """Return each order's case, without its like days. A shift's orders are read together."""
    cases = {
        order.id: Case(
            order.served or order.period,
            order.reduce_kw,
            baseline={},
            sites=[],
            consumption={},
            parameters=order.parameters,
            issued_at=order.issued_at,
            direction=order.direction,
            lacks_like_days=True,
            is_thermal_test=order.duty == _THERMAL_TEST,
            is_void=order.served is None,
            flags=frozenset(order.flags(tx.now) if order.served else ()),
            decision=decisions.get(order.id),
        )
        for order in found
    }
    for (before, served), group in _by_time(found).items():
        ids = [order.id for order in group]
        baselines = await programmes.frozen(tx.conn, ids)
        final_failures = await verifications.final_failures(tx.conn, ids)
        departed_kw = await membership.departed_kw(tx.conn, ids)
        everything = Period(min(_earlier_hours(before, served)).start, hours_around(served)[-1].end)
        ordered = await orders.in_force(tx.conn, [order.unit for order in group], everything)
        unmetered = {
            order.id: replace(
                cases[order.id],
                baseline=baselines[order.id],
                other_orders=ordered.get(order.unit, ()),
                departed_kw=departed_kw[order.id],
                final_failures=final_failures.get(order.id, ()),
            )
            for order in group
        }
        cases |= await _with_metering(tx, unmetered, before, served, [])
    return cases


async def with_like_days(
    tx: Transaction, found: Sequence[Order], cases: Mapping[int, Case]
) -> dict[int, Case]:
    """Return the orders' cases with all the other hours that could bear a programme out."""
    whole: dict[int, Case] = {}
    for (before, served), group in _by_time(found).items():
        own = {order.id: replace(cases[order.id], lacks_like_days=False) for order in group}
        whole |= await _with_metering(tx, own, before, served, _earlier_hours(before, served))
    return whole


def _by_time(found: Sequence[Order]) -> dict[tuple[Period, Period], list[Order]]:
    """Group the orders that are not void by their hour before issue and their time served."""
    groups = defaultdict(list)
    for order in found:
        if served := order.served:
            groups[hour_before(order.issued_at), served].append(order)
    return groups


def _earlier_hours(before: Period, served: Period) -> list[Period]:
    return [*like_days(served), Period(floor(before.end, HOUR) - HOUR, before.end)]


async def _with_metering(
    tx: Transaction, cases: dict[int, Case], before: Period, served: Period, earlier: list[Period]
) -> dict[int, Case]:
    sites = await orders.sites(tx.conn, list(cases))
    codes = {site_id: site.code for own in sites.values() for site_id, site in own.items()}
    windows = [before, served, *earlier]
    if earlier or await energy.has_fiscal(tx.conn, list(codes), served):
        windows += hours_around(served)
    known = await energy.consumption(tx.conn, list(codes), windows)
    k = await k_factors.in_force(tx.conn, *windows)
    unconfirmed = await site_store.unconfirmed_cups(tx.conn, list(codes.values()))
    doubted = {
        code
        for code, periods in unconfirmed.items()
        if any(period.overlaps(window) for period in periods for window in windows)
    }
    return {
        order_id: replace(
            case,
            sites=list(sites[order_id].values()),
            consumption={site.code: known[site_id] for site_id, site in sites[order_id].items()},
            k=k,
            has_doubted_cups=any(site.code in doubted for site in sites[order_id].values()),
        )
        for order_id, case in cases.items()
    }


class ReductionVerifier(Verifier[Case]):
    service = Service.CAPACITY
    duty: type[Duty] = Reduce
    case_type = Case
    version = judge.VERSION
    gather = staticmethod(gather_cases)
    gather_more = staticmethod(with_like_days)
    progress = staticmethod(live_power.assess)
    judge = staticmethod(judge.judge)

    def pending(self, order: Order, baseline: Baseline, now: datetime) -> Document:
        period = order.served or order.period
        found = judge.pending(period, order.reduce_kw, baseline, order.parameters, order.direction)
        return evidence.document(found, order.flags(now))

    async def site_totals(self, tx: Transaction, order: Order, shown: Document) -> list[SiteTotal]:
        stored = await stored_figures.read(tx.conn, order.id, shown["revision"])
        figures = msgspec.json.decode(stored, type=list[list[evidence.StoredFigure]])
        weights = await orders.site_weights(tx.conn, order.id)
        return await asyncio.to_thread(evidence.site_totals, shown["periods"], figures, weights)


class DeliveryVerifier(ReductionVerifier):
    duty = Deliver

    async def follow(self, tx: Transaction, order: Order, judgement: Judgement) -> None:
        """Keep what a test found in step with its verdict. The audit log has each change."""
        hidden = list(judgement.unavailable_periods)
        if hidden != await unavailabilities.found_by(tx.conn, order.id):
            await unavailabilities.replace_found(tx.conn, order.id, order.unit, hidden, tx.now)
            action = "unavailability.find" if hidden else "unavailability.clear"
            await tx.audit(SYSTEM, action, f"unit:{order.unit}", order=order.id, periods=hidden)
