"""Verifying orders that have ended, revising them as data comes, and operators' decisions."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import filterfalse

from gateway.activations import store, views
from gateway.activations.records import OrderView
from gateway.activations.verifier import Case, Verifier, verifier_of
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.decisions import require_informed
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.metrics import counter_by
from gateway.core.periods import madrid
from gateway.metering.store import energy
from gateway.orders import lookup
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.verification import Verdict
from gateway.orders.store import orders, verifications
from gateway.orders.store.verifications import Due, Revision

# While data trickles in, an order gains a revision no more often than this. A revision stores
# every site's figures, so a larger order waits longer.
_LEAST_SPACING = timedelta(seconds=1)
_MOST_SPACING = timedelta(seconds=3)
_SPACING_PER_SITE = timedelta(microseconds=300)
# One transaction's work, unless a single order is larger.
_SITES_PER_BATCH = 2500
_ORDERS_PER_BATCH = 500
_PENDING: Document = {"verdict": Verdict.PENDING, "final": False, "waiting_for": []}
_GIVEN = [verdict for verdict in Verdict if verdict is not Verdict.PENDING]
VERDICTS = counter_by("relevo_verdicts", "Revisions of verdicts, by verdict.", "verdict", _GIVEN)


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
    """Return the orders to verify, in batches, first verdicts first."""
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
    """Revise orders that nobody else can be revising, such as those just withdrawn unserved.

    These must not wait for the lock, which a meter file may hold long because of their neighbours.
    """
    if order_ids:
        await verifications.claim(tx.conn, order_ids)
        _count(await _add_revisions(tx, order_ids))


async def revise_touched(tx: Transaction, caller: Caller, *, dry_run: bool) -> list[VerdictChange]:
    """Revise the orders that this transaction's metering bears on. Return the caller's changes."""
    touched = await verifications.take_touched(tx.conn, tx.now)
    await verifications.lock(tx.conn, [order.order_id for order in touched])
    changes = []
    for batch in _in_batches(touched):
        before = await store.results(tx.conn, batch)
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


async def decide(
    gateway: Gateway, caller: Caller, order_id: int, verdict: Verdict, reason: str, seen: int | None
) -> OrderView:
    """Make a verdict final. `seen` is the revision that the operator read."""
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        order = await lookup.order(tx, caller, order_id)
        if order.served is None:
            raise ConflictError("order_void", order_id=order_id)
        if order.phase(tx.now) is not Phase.ENDED:
            raise ConflictError("order_not_ended", order_id=order_id, end=madrid(order.period.end))
        await verifications.lock(tx.conn, [order_id])
        latest = (await verifications.latest(tx.conn, [order_id])).get(order_id, {"revision": 0})
        standing = (await verifications.decisions(tx.conn, [order_id])).get(order_id)
        opposed_by = standing.by if standing and standing.verdict is not verdict else None
        subject = Message("verdicts.order", order=order_id)
        require_informed(subject, latest["revision"], seen, opposed_by)
        await revise(tx, [order_id])  # keep on record what the operator decided upon
        await verifications.add_decision(
            tx.conn, order_id, Decision(verdict, reason, caller.name, tx.now)
        )
        await revise(tx, [order_id])
        await tx.audit(caller, "order.decide", f"order:{order_id}", verdict=verdict, reason=reason)
        return await views.of_order(tx, caller, order_id)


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
        VERDICTS.labels(document["verdict"]).inc()


async def _add_revisions(tx: Transaction, order_ids: Sequence[int]) -> list[tuple[Order, Document]]:
    """Judge orders, and return each that gained a revision, with its new document."""
    found = {order.id: order for order in await orders.by_ids(tx.conn, order_ids)}
    decisions = await verifications.decisions(tx.conn, order_ids)
    by_verifier = defaultdict(list)
    for order in found.values():
        by_verifier[verifier_of(tx.gateway, order)].append(order)
    judged: dict[int, Revision] = {}
    for verifier, own in by_verifier.items():
        cases = await verifier.gather(tx, own, decisions)
        judged |= await _judge(verifier, own, cases)
        if rest := [order for order in own if order.id not in judged]:
            judged |= await _judge(verifier, rest, await verifier.gather_more(tx, rest, cases))
    added = await verifications.add_changed(tx.conn, [judged[n] for n in found], tx.now)
    failed = [n for n in found if judged[n].judgement.document["verdict"] == Verdict.FAILED]
    await verifications.note_failures(tx.conn, failed)
    if premature := [n for n in found if judged[n].judgement.is_premature]:
        await verifications.mark_due(tx.conn, premature)
    for verifier, own in by_verifier.items():
        for order in own:
            await verifier.follow(tx, order, judged[order.id].judgement)
    return [(found[new.order_id], new.judgement.document) for new in added]


async def _judge(
    verifier: Verifier[Case], found: Sequence[Order], cases: Mapping[int, Case]
) -> dict[int, Revision]:
    """Judge the orders beside the event loop. Leave out any whose case needs more."""

    def judge() -> dict[int, Revision]:
        return {
            order.id: Revision.of(order.id, cases[order.id], verifier.version, judgement)
            for order in found
            if (judgement := verifier.judge(cases[order.id]))
        }

    # A cancellation has nothing to work out, and must not queue for a thread.
    return await asyncio.to_thread(judge) if any(order.served for order in found) else judge()
