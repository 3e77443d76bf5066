"""Verifying orders that have ended, revising them as data comes, and operators' decisions."""

import asyncio
from datetime import datetime, timedelta
from hashlib import sha256

from gateway.rules import evidence, verification
from gateway.rules.access import SYSTEM, Caller, Role
from gateway.rules.errors import ConflictError
from gateway.rules.evidence import Decision, Document
from gateway.rules.orders import Order, Phase
from gateway.rules.periods import Period, madrid
from gateway.rules.verification import Case, Verdict, hour_before
from gateway.services import metrics, scope, views
from gateway.services.context import Gateway, Transaction
from gateway.store import metering, orders, programmes, verifications
from gateway.store.database import Lock, Page, Row, lock, to_json

# While data trickles in, one order gains a revision no more often than this.
_REVISION_SPACING = timedelta(seconds=1)


async def due(gateway: Gateway, now: datetime) -> list[int]:
    async with gateway.connection() as conn:
        return await verifications.due(conn, now, _REVISION_SPACING)


async def verify(gateway: Gateway, order_id: int) -> None:
    async with gateway.write() as tx:
        await revise(tx, order_id)


async def revise(tx: Transaction, order_id: int) -> None:
    """Add a revision to an order that is over, unless it would say the same as the last one."""
    await lock(tx.conn, Lock.VERDICT, order_id)
    await verifications.claim(tx.conn, order_id)  # first, so that later data marks it again
    order = await scope.order(tx, SYSTEM, order_id)
    case = await case_of(tx, order, order.served) if order.served else None
    decision = await verifications.decision(tx.conn, order_id)
    document, site_figures = await asyncio.to_thread(_work_out, order, case, decision, tx.now)
    digest = sha256((to_json(document) + site_figures).encode()).hexdigest()
    if await verifications.add_if_changed(
        tx.conn, order_id, document, site_figures, digest, tx.now
    ):
        metrics.VERDICTS.labels(document["verdict"]).inc()


async def decide(
    gateway: Gateway, caller: Caller, order_id: int, verdict: Verdict, reason: str
) -> Row:
    caller.require(Role.OPERATOR)
    async with gateway.write() as tx:
        order = await scope.order(tx, caller, order_id)
        if order.served is None:
            raise ConflictError(
                "order_void", f"Order {order_id} is void, so there is nothing to decide."
            )
        if order.phase(tx.now) is not Phase.ENDED:
            raise ConflictError(
                "order_not_ended",
                f"Order {order_id} can be decided from {madrid(order.period.end)}.",
            )
        await revise(tx, order_id)  # keep on record what the operator decided upon
        await verifications.add_decision(
            tx.conn, order_id, Decision(verdict, reason, caller.name, tx.now)
        )
        await revise(tx, order_id)
        await tx.audit(caller, "order.decide", f"order:{order_id}", verdict=verdict, reason=reason)
        return await views.of_order(tx, caller, order_id)


async def revisions(gateway: Gateway, caller: Caller, order_id: int, page: Page) -> list[Document]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.order(tx, caller, order_id)
        return await verifications.revisions(tx.conn, page, order_id)


async def case_of(tx: Transaction, order: Order, period: Period) -> Case:
    """Gather what is known today of some of an order's quarter-hours."""
    sites = (await orders.sites(tx.conn, [order.id]))[order.id]
    periods = [hour_before(order.issued_at), period]
    consumption = await metering.consumption(tx.conn, list(sites), periods)
    return Case(
        period,
        order.reduce_kw,
        (await programmes.frozen(tx.conn, [order.id]))[order.id],
        list(sites.values()),
        {site.code: consumption[site_id] for site_id, site in sites.items()},
        order.parameters,
        {row["start"]: row["k"] for p in periods for row in await metering.k_in_force(tx.conn, p)},
        order.issued_at,
    )


def _work_out(
    order: Order, case: Case | None, decision: Decision | None, now: datetime
) -> tuple[Document, str]:
    result = (
        verification.verify(case) if case else verification.void(order.reduce_kw, order.parameters)
    )
    document = evidence.document(result, order.flags(now) if case else ())
    if decision:
        document = evidence.decided(document, decision)
    return document, to_json(evidence.site_figures(result))
