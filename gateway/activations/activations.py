"""Issuing, cancelling and reading activations."""

from dataclasses import replace

import msgspec

from gateway.activations import orders as order_service
from gateway.activations import store, views
from gateway.activations.issuing import (
    IssueOptions,
    add_shifts,
    carry_out,
    digest_of,
    require_units,
)
from gateway.activations.ordering import Ordering
from gateway.activations.records import ActivationView, OrderView, PlannedActivation
from gateway.activations.rules.activations import Activation, Request
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import Period, madrid
from gateway.delivery.store import books
from gateway.orders.rules.orders import ActivationKind, withdraw
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope


async def issue(
    gateway: Gateway,
    caller: Caller,
    request: Request,
    options: IssueOptions,
    idempotency_key: str | None,
) -> PlannedActivation:
    """Issue an activation. Repeating a live one takes a key; a dry run only warns of that."""
    caller.require(Role.OPERATOR)
    key = None if options.dry_run else idempotency_key
    async with gateway.write(Lock.PLANNING, Lock.ORDERS, dry_run=options.dry_run) as tx:
        twin = None if key else await _twin(tx, request, options)
        if twin and not (options.dry_run or options.expected_plan):
            raise _repeated(twin)
        planned = await issue_within(tx, caller, request, options, key)
        if twin and not options.dry_run:  # after its plan, whose change is the first thing to know
            raise _repeated(twin)
    if twin:
        planned.twin_id = twin.id
        planned.warnings.append(_repeated(twin).message)
    return planned


async def _twin(tx: Transaction, asked: Request, options: IssueOptions) -> Activation | None:
    """Return the live activation that `asked` repeats. The digest finds one since amended."""
    digest = _request_digest(asked, options)
    for each in await store.live(tx.conn, tx.now):
        if each.request_digest == digest or asked.repeats(each.request, tx.now):
            return each
    return None


def _repeated(twin: Activation) -> ConflictError:
    return ConflictError(
        "twin_activation",
        twin=twin.id,
        issued_by=twin.issued_by,
        issued_at=madrid(twin.issued_at),
        facts={"activation_id": twin.id},
    )


def _request_digest(asked: Request, options: IssueOptions) -> str:
    """Digests are stored, so a request that excludes nobody has the one that it always had."""
    fields = msgspec.to_builtins(asked)
    if not fields["exclude"]:
        del fields["exclude"]
    return digest_of([fields, options.allow_partial])


async def issue_within(
    tx: Transaction, caller: Caller, asked: Request, options: IssueOptions, key: str | None = None
) -> PlannedActivation:
    """Issue an activation in a transaction that holds the planning and orders locks."""
    digest = _request_digest(asked, options)
    if key and (earlier := await store.by_key(tx.conn, key)):
        if earlier.request_digest != digest:
            raise ConflictError("idempotency_key_reused", earlier=earlier.id)
        return PlannedActivation(activation=await views.of_activation(tx, caller, earlier))

    request = asked.at(tx.now)
    await require_units(tx, "exclude", request.exclude)
    ordering = tx.gateway.part_of(request.service, Ordering)
    periods = await ordering.shifts(tx, request)
    activation = await store.add(tx.conn, request, tx.now, caller.name, key, digest)
    planner = await ordering.planner(tx, activation, allow_partial=options.allow_partial)
    plans = await add_shifts(tx, planner, activation, dict(enumerate(periods, 1)))
    planned, order_ids = await carry_out(tx, caller, planner, activation, plans, [], options)
    subject = f"activation:{activation.id}"
    await tx.audit(caller, "activation.issue", subject, call=request, orders=order_ids)
    if options.dry_run:
        planned.activation.id = None
    return planned


async def cancel(
    gateway: Gateway, caller: Caller, activation_id: int, reason: str | None
) -> ActivationView:
    """Cancel the orders that have not started, and release those that are running."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING, Lock.ORDERS) as tx:
        activation = await find(tx, caller, activation_id)
        if activation.cancelled_at is None:
            require_open(tx, activation)
            found = await orders.search(tx.conn, OrderFilter(activation_id=activation_id))
            withdrawn = [withdraw(order, tx.now) for order in found if order.is_live(tx.now)]
            await order_service.store_versions(tx, withdrawn)
            activation = replace(activation, cancelled_at=tx.now)
            await store.update(tx.conn, activation)
            ids = [order.id for order in withdrawn]
            subject = f"activation:{activation_id}"
            await tx.audit(caller, "activation.cancel", subject, reason=reason, orders=ids)
        return await views.of_activation(tx, caller, activation)


async def get(
    gateway: Gateway, caller: Caller, activation_id: int, *, brief: bool = False
) -> ActivationView:
    """Show an activation. A `brief` one is cheap enough to be read every few seconds."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        activation = await find(tx, caller, activation_id)
        return await views.of_activation(tx, caller, activation, brief=brief)


async def search(
    gateway: Gateway, caller: Caller, page: Page, window: Period, kind: ActivationKind | None
) -> list[ActivationView]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        found = await store.search(tx.conn, page, window, kind, caller.provider)
        return [await views.of_activation(tx, caller, each) for each in found]


async def with_site_counts(gateway: Gateway, brief_orders: list[OrderView]) -> list[OrderView]:
    async with gateway.connection() as conn:
        counts = await books.site_counts(conn, [order.id or 0 for order in brief_orders])
    return views.with_site_counts(brief_orders, counts)


async def summaries(
    gateway: Gateway, caller: Caller, page: Page, window: Period, kind: ActivationKind | None
) -> tuple[list[ActivationView], dict[int, Row]]:
    """Return activations without their shifts and orders, and counts of those orders by id."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        found = await store.search(tx.conn, page, window, kind, caller.provider)
        tallies = await store.tallies(tx.conn, [each.id for each in found], caller.provider)
    return [views.heading(gateway, caller, activation) for activation in found], tallies


async def issued_under(gateway: Gateway, caller: Caller, idempotency_key: str) -> int | None:
    """Return the id of the activation that a key has issued, if it has."""
    caller.require(Role.OPERATOR)
    async with gateway.connection() as conn:
        earlier = await store.by_key(conn, idempotency_key)
    return earlier.id if earlier else None


async def find(tx: Transaction, caller: Caller, activation_id: int) -> Activation:
    if found := await store.get(tx.conn, activation_id, caller.provider):
        return found
    raise scope.not_found("activation", activation_id)


def require_open(tx: Transaction, activation: Activation) -> None:
    if activation.cancelled_at is not None:
        raise ConflictError("activation_cancelled", activation=activation.id)
    if tx.now >= activation.request.period.end:
        raise ConflictError("activation_ended", activation=activation.id)
