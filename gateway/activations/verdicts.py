"""Verifying orders that have ended, and revising them as data comes."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256
from itertools import filterfalse

from gateway.activations.store import activations
from gateway.capacity.verification import cases
from gateway.capacity.verification.rules.generation import hidden_unavailability
from gateway.core import metrics
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, to_json
from gateway.core.periods import Period
from gateway.interruptibility.verification import cases as interruptions
from gateway.interruptibility.verification.rules import evidence as interruption_evidence
from gateway.interruptibility.verification.rules.judge import Result as Interruption
from gateway.metering.store import energy
from gateway.orders import lookup, withholding
from gateway.orders.rules import evidence, verification
from gateway.orders.rules.duties import Deliver, Interrupt
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import Flag, Verdict, Verification
from gateway.orders.store import orders, verifications
from gateway.orders.store.verifications import Due, Revision
from gateway.registry import scope
from gateway.schedules import unavailabilities

# While data trickles in, an order gains a revision no more often than this. A revision stores
# every site's figures, so a larger order waits longer.
_LEAST_SPACING = timedelta(seconds=1)
_MOST_SPACING = timedelta(seconds=3)
_SPACING_PER_SITE = timedelta(microseconds=300)
# One transaction's work, unless a single order is larger.
_SITES_PER_BATCH = 2500
_ORDERS_PER_BATCH = 500
_PENDING: Document = {"verdict": Verdict.PENDING, "final": False, "waiting_for": []}


@dataclass(frozen=True, slots=True)
class VerdictChange:
    """An order whose verdict, or what it waits for, is not what it was."""

    order_id: int
    unit: str
    previous_verdict: Verdict
    previous_final: bool
    verdict: Verdict
    final: bool
    waiting_for: Sequence[Wait]


async def due(gateway: Gateway, now: datetime) -> list[list[int]]:
    """The orders to verify, in batches, first verdicts first."""
    async with gateway.write() as tx:
        await energy.recount_waiting_records(tx.conn)
        await verifications.mark_changed(tx.conn)
        found = await verifications.due(tx.conn, now)
    return _in_batches(filterfalse(_was_just_revised, found))


async def verify(gateway: Gateway, order_ids: Sequence[int]) -> None:
    """Revise those of the orders that are still due, and that no other process is revising."""
    async with gateway.write() as tx:
        free = await verifications.lock_free(tx.conn, order_ids)
        if claimed := await verifications.claim(tx.conn, free):
            _count(await _add_revisions(tx, claimed))


async def revise(tx: Transaction, order_ids: Sequence[int]) -> None:
    """Add a revision to orders that are over, unless it would say the same as the last one."""
    if order_ids:
        await verifications.lock(tx.conn, order_ids)
        await revise_unlocked(tx, order_ids)


async def revise_unlocked(tx: Transaction, order_ids: Sequence[int]) -> None:
    """For orders whose verdicts nobody else can be writing, such as those just withdrawn unserved.

    These must not wait for the lock, which a meter file may hold long because of their neighbours.
    """
    if order_ids:
        await verifications.claim(tx.conn, order_ids)
        _count(await _add_revisions(tx, order_ids))


async def revise_touched(tx: Transaction, caller: Caller, *, dry_run: bool) -> list[VerdictChange]:
    """Revise the orders that this transaction's metering bears on. Give the caller's changes."""
    touched = await verifications.take_touched(tx.conn, tx.now)
    await verifications.lock(tx.conn, [order.order_id for order in touched])
    changes = []
    for batch in _in_batches(touched):
        before = await activations.results(tx.conn, batch)
        await verifications.claim(tx.conn, batch)
        if caller.provider is None:
            await verifications.forget_failures(tx.conn, batch)
        added = await _add_revisions(tx, batch)
        _count([] if dry_run else added)
        for order, new in added:
            old = before.get(order.id, _PENDING)
            was, now = (old["verdict"], old["final"]), (new["verdict"], new["final"])
            waits = new["waiting_for"]
            is_changed = was != now or waits != old["waiting_for"]
            if is_changed and caller.provider in (None, order.provider):
                changes.append(VerdictChange(order.id, order.unit, *was, *now, waits))
    return changes


async def revisions(gateway: Gateway, caller: Caller, order_id: int, page: Page) -> list[Document]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await lookup.readable_order(tx, caller, order_id)
        withheld = await withholding.orders(tx, caller, [order_id])
        found = await verifications.revisions(tx.conn, page, order_id)
    return [withheld.shown(order_id, each) for each in found]


def _was_just_revised(order: Due) -> bool:
    spacing = min(max(_LEAST_SPACING, order.sites * _SPACING_PER_SITE), _MOST_SPACING)
    return order.since_revised is not None and timedelta() <= order.since_revised <= spacing


def _in_batches(found: Iterable[Due]) -> list[list[int]]:
    batches: list[list[int]] = []
    room = 0
    for order in found:
        if not batches or order.sites > room or len(batches[-1]) == _ORDERS_PER_BATCH:
            batches.append([])
            room = _SITES_PER_BATCH
        batches[-1].append(order.order_id)
        room -= order.sites
    return batches


def _count(added: Iterable[tuple[Order, Document]]) -> None:
    for _, document in added:
        metrics.VERDICTS.labels(document["verdict"]).inc()


async def _add_revisions(tx: Transaction, order_ids: Sequence[int]) -> list[tuple[Order, Document]]:
    """Give the orders that gained a revision, each with it."""
    found = await orders.by_ids(tx.conn, order_ids)
    judged = await cases.verify(
        tx, [order for order in found if not isinstance(order.duty, Interrupt)]
    )
    interrupted = await interruptions.verify(
        tx, [order for order in found if isinstance(order.duty, Interrupt)]
    )
    decisions = await verifications.decisions(tx.conn, order_ids)

    def work_out() -> list[tuple[Revision, list[Period]]]:
        return [
            (_of_interruption(o, interrupted[o.id], decisions.get(o.id), tx.now), [])
            if isinstance(o.duty, Interrupt)
            else _work_out(o, judged.get(o.id), decisions.get(o.id), tx.now)
            for o in found
        ]

    # A cancellation has nothing to work out, and must not queue for a thread.
    worked_out = await asyncio.to_thread(work_out) if any(o.served for o in found) else work_out()
    added = await verifications.add_changed(tx.conn, [new for new, _ in worked_out], tx.now)
    failed = [new.order_id for new, _ in worked_out if new.document["verdict"] == Verdict.FAILED]
    await verifications.note_failures(tx.conn, failed)
    for order, (_, hidden) in zip(found, worked_out, strict=True):
        if isinstance(order.duty, Deliver):
            await unavailabilities.follow_test(tx, order, hidden)
    by_id = {order.id: order for order in found}
    return [(by_id[new.order_id], new.document) for new in added]


def _work_out(
    order: Order, result: Verification | None, decision: Decision | None, now: datetime
) -> tuple[Revision, list[Period]]:
    """An order's revision, and the hidden unavailability that it shows."""
    if result:
        flags = order.flags(now)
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
    # An empty list adds nothing to `final`, so a verdict stored without one gains no revision.
    said = {name: value for name, value in document.items() if value or name != "waiting_for"}
    digest = sha256((to_json(said) + site_figures).encode()).hexdigest()
    return Revision(order.id, document, site_figures, digest)
