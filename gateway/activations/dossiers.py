"""All that is on record about one order, as of one revision of its verdict."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.activations import adoptions, progress, views
from gateway.activations.records import OrderView
from gateway.activations.store import activations
from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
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
        activation = await activations.get(tx.conn, order.activation_id, None)
        assert activation is not None
        adoptable = {} if caller.provider else await adoptions.candidates(tx, order)
        facts = (view, provider, activation.request.kind, activation.issued_by, adoptable)
        number = revision or view.verification["revision"]
        if not number:
            return Dossier(*facts, view.verification, await progress.of_order(tx, caller, order))
        stored = await verifications.revision(tx.conn, order_id, number)
        if stored is None:
            raise scope.not_found(
                "revision", Message("verdicts.revision_of", number=number, order=order_id)
            )
        withheld = await withholding.orders(tx, caller, [order_id])
        return Dossier(
            *facts,
            withheld.shown(order_id, stored["document"]),
            digest=stored["digest"],
            history=await verifications.history(
                tx.conn, order_id, number + _HISTORY // 2, _HISTORY
            ),
            sites=()
            if withheld.has(order_id, stored["document"])
            else await _site_totals(tx, order, stored["document"], stored["digest"]),
        )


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
