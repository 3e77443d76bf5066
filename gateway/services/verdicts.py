"""Verifying orders that have ended, and revising them as data comes."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from hashlib import sha256
from itertools import filterfalse

from gateway.rules import evidence, verification
from gateway.rules.access import Caller
from gateway.rules.evidence import Decision, Document
from gateway.rules.generation import hidden_unavailability
from gateway.rules.interruptibility import evidence as interruption_evidence
from gateway.rules.interruptibility.verification import Result as Interruption
from gateway.rules.orders import Order
from gateway.rules.periods import Period
from gateway.rules.verification import Case, Flag, hour_before
from gateway.services import metrics, scope, unavailabilities
from gateway.services.context import Gateway, Transaction
from gateway.services.interruptibility import verification as interruptions
from gateway.store import metering, orders, programmes, verifications
from gateway.store.database import Page, to_json
from gateway.store.verifications import Due, Revision

# While data trickles in, an order gains a revision no more often than this. A revision stores
# every site's figures, so a larger order waits longer.
_LEAST_SPACING = timedelta(seconds=1)
_MOST_SPACING = timedelta(seconds=3)
_SPACING_PER_SITE = timedelta(microseconds=300)
# One transaction's work, unless a single order is larger.
_SITES_PER_BATCH = 2500
_ORDERS_PER_BATCH = 500


async def due(gateway: Gateway, now: datetime) -> list[list[int]]:
    """The orders to verify, in batches, first verdicts first."""
    async with gateway.connection() as conn:
        found = await verifications.due(conn, now)
    batches: list[list[int]] = []
    room = 0
    for order in filterfalse(_was_just_revised, found):
        if not batches or order.sites > room or len(batches[-1]) == _ORDERS_PER_BATCH:
            batches.append([])
            room = _SITES_PER_BATCH
        batches[-1].append(order.order_id)
        room -= order.sites
    return batches


async def verify(gateway: Gateway, order_ids: Sequence[int]) -> None:
    """Revise those of the orders that are still due, and that no other process is revising."""
    async with gateway.write() as tx:
        free = await verifications.lock_free(tx.conn, order_ids)
        if claimed := await verifications.claim(tx.conn, free):
            await _add_revisions(tx, claimed)


async def revise(tx: Transaction, order_ids: Sequence[int]) -> None:
    """Add a revision to orders that are over, unless it would say the same as the last one."""
    if order_ids:
        await verifications.lock(tx.conn, order_ids)
        await verifications.claim(tx.conn, order_ids)
        await _add_revisions(tx, order_ids)


async def revisions(gateway: Gateway, caller: Caller, order_id: int, page: Page) -> list[Document]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.order(tx, caller, order_id)
        return await verifications.revisions(tx.conn, page, order_id)


def _was_just_revised(order: Due) -> bool:
    spacing = min(max(_LEAST_SPACING, order.sites * _SPACING_PER_SITE), _MOST_SPACING)
    return order.since_revised is not None and timedelta() <= order.since_revised <= spacing


async def _add_revisions(tx: Transaction, order_ids: Sequence[int]) -> None:
    found = await orders.by_ids(tx.conn, order_ids)
    cases = await _cases(tx, [order for order in found if not order.execution])
    interrupted = await interruptions.verify(tx, [order for order in found if order.execution])
    decisions = await verifications.decisions(tx.conn, order_ids)
    worked_out = await asyncio.to_thread(
        lambda: [
            (_of_interruption(o, interrupted[o.id], decisions.get(o.id), tx.now), [])
            if o.execution
            else _work_out(o, cases.get(o.id), decisions.get(o.id), tx.now)
            for o in found
        ]
    )
    for added in await verifications.add_changed(tx.conn, [new for new, _ in worked_out], tx.now):
        metrics.VERDICTS.labels(added.document["verdict"]).inc()
    for order, (_, hidden) in zip(found, worked_out, strict=True):
        if order.generator:
            await unavailabilities.follow_test(tx, order, hidden)


async def _cases(tx: Transaction, found: Sequence[Order]) -> dict[int, Case]:
    """Gather what is known today of each order that is not void. A shift's are read together."""
    alike: dict[tuple[Period, Period], list[Order]] = defaultdict(list)
    for order in found:
        if served := order.served:
            alike[hour_before(order.issued_at), served].append(order)
    cases = {}
    for (before, served), group in alike.items():
        ids, periods = [order.id for order in group], [before, served]
        sites = await orders.sites(tx.conn, ids)
        baselines = await programmes.frozen(tx.conn, ids)
        ordered = await orders.in_force(tx.conn, [order.unit for order in group], before)
        site_ids = list({site_id for of_order in sites.values() for site_id in of_order})
        consumption = await metering.consumption(tx.conn, site_ids, periods)
        k = {
            row["start"]: row["k"] for p in periods for row in await metering.k_in_force(tx.conn, p)
        }
        for order in group:
            cases[order.id] = Case(
                served,
                order.reduce_kw,
                baselines[order.id],
                list(sites[order.id].values()),
                {site.code: consumption[site_id] for site_id, site in sites[order.id].items()},
                order.parameters,
                k,
                order.issued_at,
                order.direction,
                ordered.get(order.unit, ()),
            )
    return cases


def _work_out(
    order: Order, case: Case | None, decision: Decision | None, now: datetime
) -> tuple[Revision, list[Period]]:
    """An order's revision, and the hidden unavailability that it shows."""
    if case:
        result, flags = verification.verify(case), order.flags(now)
    else:
        result, flags = verification.void(order.reduce_kw, order.parameters, order.direction), set()
    if hidden := hidden_unavailability(order, result, decision):
        flags.add(Flag.HIDDEN_UNAVAILABILITY)
    document = evidence.document(result, flags)
    return _revision(order, document, evidence.site_figures(result), decision), hidden


def _of_interruption(
    order: Order, result: Interruption, decision: Decision | None, now: datetime
) -> Revision:
    document = interruption_evidence.document(order, result, now)
    return _revision(order, document, interruption_evidence.site_figures(result), decision)


def _revision(
    order: Order, document: Document, by_site: list[list[Document]], decision: Decision | None
) -> Revision:
    if decision:
        document = evidence.decided(document, decision)
    site_figures = to_json(by_site)
    digest = sha256((to_json(document) + site_figures).encode()).hexdigest()
    return Revision(order.id, document, site_figures, digest)
