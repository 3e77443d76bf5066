"""What is on record about one order: its progress, and each revision of its verdict."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from gateway.activations import adoptions, progress, store, views
from gateway.activations.records import OrderView
from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.errors import ConflictError, NotFoundError
from gateway.core.messages import Message
from gateway.orders import lookup, withholding
from gateway.orders.rules.evidence import Document, SiteTotal
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Progress
from gateway.orders.store import verifications
from gateway.registry import scope
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind
from gateway.schedules.rules.programmes import Baseline

_HISTORY = 12
_KEPT_REVISIONS = 8

# A revision never changes, and that of a large unit is megabytes long.
_totals: OrderedDict[tuple[int, str], list[SiteTotal]] = OrderedDict()


@dataclass(frozen=True, slots=True)
class Dossier:
    order: OrderView
    provider: Row  # as it stood when the order started
    kind: str
    issued_by: str
    adoptable: Mapping[int, Baseline]  # what each programme could add, for staff
    verification: Document
    progress: Progress | None = None  # until there is a revision; the rest, once there is
    digest: str | None = None
    history: Sequence[Document] = ()  # the revisions around this one, newest first
    sites: Sequence[SiteTotal] = ()


async def get(gateway: Gateway, caller: Caller, order_id: int, revision: int | None) -> Dossier:
    """Return an order's dossier as of a revision, or of the latest if none is named."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        order = await lookup.readable_order(tx, caller, order_id)
        view = await views.of_readable_order(tx, caller, order)
        named = [order.provider] if caller.provider in (None, order.provider) else []
        found = await versions.valid_at(tx.conn, Kind.PROVIDER, named, order.period.start)
        provider = found.get(order.provider) or {"name": None, "tax_id": None, "contacts": []}
        activation = await store.get(tx.conn, order.activation_id, None)
        assert activation is not None
        adoptable = {} if caller.provider else await adoptions.candidates(tx, order)
        facts = (view, provider, activation.request.kind, activation.issued_by, adoptable)
        number = revision or view.verification["revision"]
        if not number:
            return Dossier(*facts, view.verification, await progress.of_order(tx, caller, order))
        stored = await verifications.revision(tx.conn, order_id, number)
        if stored is None:
            raise _no_revision(order_id, number)
        withheld = await withholding.orders(tx, caller, [order_id])
        document, digest = stored
        history = await verifications.history(tx.conn, order_id, number + _HISTORY // 2, _HISTORY)
        is_withheld = withheld.has(order_id, document)
        sites = [] if is_withheld else await _site_totals(tx, order, document, digest)
        return Dossier(*facts, withheld.shown(order_id, document), None, digest, history, sites)


async def site_figures(
    gateway: Gateway, caller: Caller, order_id: int, revision: int | None
) -> OrderView:
    """Return an order with each site's figures in a revision, or in the latest if none is named."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        readable = await lookup.readable_order(tx, caller, order_id)
        order = await views.of_readable_order(tx, caller, readable)
        number = revision or order.verification["revision"]
        if not number:
            raise ConflictError("order_not_verified", order_id=order_id)
        found = await verifications.revisions(tx.conn, Page(number - 1, limit=0), order_id)
        withheld = await withholding.orders(tx, caller, [order_id])
    if not found:
        raise _no_revision(order_id, number)
    return replace(order, verification=withheld.shown(order_id, found[0]))


async def revisions(gateway: Gateway, caller: Caller, order_id: int, page: Page) -> list[Document]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await lookup.readable_order(tx, caller, order_id)
        withheld = await withholding.orders(tx, caller, [order_id])
        found = await verifications.revisions(tx.conn, page, order_id)
    return [withheld.shown(order_id, each) for each in found]


async def progress_of(gateway: Gateway, caller: Caller, order_id: int) -> Progress:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        return await progress.of_order(tx, caller, await lookup.order(tx, caller, order_id))


async def _site_totals(
    tx: Transaction, order: Order, document: Document, digest: str
) -> list[SiteTotal]:
    key = (order.id, digest)
    if key not in _totals:
        _totals[key] = await verifier_of(tx.gateway, order).site_totals(tx, order, document)
    _totals.move_to_end(key)
    if len(_totals) > _KEPT_REVISIONS:
        _totals.popitem(last=False)
    return _totals[key]


def _no_revision(order_id: int, number: int) -> NotFoundError:
    named = Message("verdicts.revision_of", number=number, order=order_id)
    return scope.not_found("revision", named)
