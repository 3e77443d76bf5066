"""Issuing, cancelling and reading activations."""

from dataclasses import replace

from gateway.activations import orders as order_service
from gateway.activations import views
from gateway.activations.issuing import IssueOptions, add_shifts, carry_out, digest_of
from gateway.activations.ordering import Ordering
from gateway.activations.rules.activations import Activation, Request
from gateway.activations.store import activations
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.periods import Period, madrid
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
) -> Row:
    """A twin of a live activation takes a key of its own. A dry run only names its twin."""
    caller.require(Role.OPERATOR)
    key = None if options.dry_run else idempotency_key
    async with gateway.write(Lock.PLANNING, Lock.ORDERS, dry_run=options.dry_run) as tx:
        twin = None if key else await _twin(tx, request, options)
        if twin and not (options.dry_run or options.expected_plan):
            raise _repeated(twin)
        view = await issue_within(gateway, tx, caller, request, options, key)
        if twin and not options.dry_run:  # after its plan, whose change is the first thing to know
            raise _repeated(twin)
    if twin:
        view |= {"twin_id": twin.id, "warnings": [*view["warnings"], _repeated(twin).detail]}
    return view | {"id": None} if options.dry_run else view


async def _twin(tx: Transaction, asked: Request, options: IssueOptions) -> Activation | None:
    """The digest finds one that has been amended since."""
    digest = _request_digest(asked, options)
    live = await activations.live(tx.conn, tx.now)
    return next((a for a, its in live if its == digest or asked.repeats(a.request, tx.now)), None)


def _repeated(twin: Activation) -> ConflictError:
    return ConflictError(
        "twin_activation",
        f"Activation {twin.id}, issued by {twin.issued_by} at {madrid(twin.issued_at)}, already "
        f"asks for this. To order as much again, send a new Idempotency-Key.",
        activation_id=twin.id,
    )


def _request_digest(asked: Request, options: IssueOptions) -> str:
    return digest_of([asked, options.allow_partial])


async def issue_within(
    gateway: Gateway,
    tx: Transaction,
    caller: Caller,
    asked: Request,
    options: IssueOptions,
    key: str | None = None,
) -> Row:
    """The transaction holds the planning and orders locks."""
    digest = _request_digest(asked, options)
    if key and (earlier := await activations.by_key(tx.conn, key)):
        if earlier[1] != digest:
            raise ConflictError(
                "idempotency_key_reused",
                f"This Idempotency-Key issued activation {earlier[0].id}, from a different "
                f"request. Use a new key for a new activation.",
            )
        return await views.of_activation(tx, caller, earlier[0])

    request = asked.at(tx.now)
    ordering = gateway.part_of(request.service, Ordering)
    periods = await ordering.shifts(tx, request)
    activation = await activations.add(tx.conn, request, tx.now, caller.name, key, digest)
    planner = await ordering.planner(tx, activation, allow_partial=options.allow_partial)
    plans = await add_shifts(tx, planner, activation, dict(enumerate(periods, 1)))
    issued = await carry_out(tx, planner, activation, plans, [], options)
    subject = f"activation:{activation.id}"
    await tx.audit(caller, "activation.issue", subject, call=request, orders=issued.new_ids)
    return issued.shown(await views.of_activation(tx, caller, activation, placed=issued.placed))


async def cancel(gateway: Gateway, caller: Caller, activation_id: int, reason: str | None) -> Row:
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
            await activations.update(tx.conn, activation)
            ids = [order.id for order in withdrawn]
            await tx.audit(
                caller,
                "activation.cancel",
                f"activation:{activation_id}",
                reason=reason,
                orders=ids,
            )
        return await views.of_activation(tx, caller, activation)


async def get(gateway: Gateway, caller: Caller, activation_id: int) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await views.of_activation(tx, caller, await find(tx, caller, activation_id))


async def search(
    gateway: Gateway, caller: Caller, page: Page, window: Period, kind: ActivationKind | None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        found = await activations.search(tx.conn, page, window, kind, caller.provider)
        return [await views.of_activation(tx, caller, a) for a in found]


async def get_brief(gateway: Gateway, caller: Caller, activation_id: int) -> Row:
    """Like `get`, without each order's evidence: cheap enough to be read every few seconds."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        activation = await find(tx, caller, activation_id)
        return await views.of_activation(tx, caller, activation, brief=True)


async def with_site_counts(gateway: Gateway, brief_orders: list[Row]) -> list[Row]:
    async with gateway.connection() as conn:
        return await views.with_site_counts(conn, brief_orders)


async def summaries(
    gateway: Gateway, caller: Caller, page: Page, window: Period, kind: ActivationKind | None
) -> list[Row]:
    """Like `search`, with counts in place of shifts and orders."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        found = await activations.search(tx.conn, page, window, kind, caller.provider)
        tallies = await activations.tallies(tx.conn, [a.id for a in found], caller.provider)
    return [views.heading(caller, activation) | tallies[activation.id] for activation in found]


async def issued_under(gateway: Gateway, caller: Caller, idempotency_key: str) -> int | None:
    """The id of the activation that a key has issued, if it has."""
    caller.require(Role.OPERATOR)
    async with gateway.connection() as conn:
        earlier = await activations.by_key(conn, idempotency_key)
    return earlier[0].id if earlier else None


async def find(tx: Transaction, caller: Caller, activation_id: int) -> Activation:
    if found := await activations.get(tx.conn, activation_id, caller.provider):
        return found
    raise scope.not_found("activation", activation_id)


def require_open(tx: Transaction, activation: Activation) -> None:
    if activation.cancelled_at is not None:
        raise ConflictError(
            "activation_cancelled", f"Activation {activation.id} is cancelled. Issue a new one."
        )
    if tx.now >= activation.request.period.end:
        raise ConflictError(
            "activation_ended", f"Activation {activation.id} has ended, and its orders stand."
        )
