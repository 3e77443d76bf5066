"""Loading orders and activations as a caller may see them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from decimal import Decimal

from msgspec.structs import replace

from gateway.activations import store
from gateway.activations.ordering import Ordering
from gateway.activations.records import ActivationView, OrderVersion, OrderView, ShiftView
from gateway.activations.rules.activations import Activation, Shift
from gateway.activations.rules.plans import Skip
from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.database.queries import attributes
from gateway.delivery.store import books
from gateway.orders import lookup, withholding
from gateway.orders.rules import verification
from gateway.orders.rules.live import Live, total
from gateway.orders.rules.orders import Order, Phase, Status
from gateway.orders.store import live, order_versions, orders, verifications
from gateway.orders.store.orders import OrderFilter
from gateway.schedules.rules.programmes import Baseline
from gateway.schedules.store import programmes


@dataclass(frozen=True, slots=True)
class Placed:
    """A new order, with what its plan already knew."""

    order: Order
    baseline: Baseline
    site_count: int


_FROM_ORDER = [each.name for each in fields(Order) if each.name in OrderView.__struct_fields__]
_NONE_PLACED: Mapping[int, Placed] = {}


async def of_order(tx: Transaction, caller: Caller, order_id: int) -> OrderView:
    return (await of_orders(tx, caller, [await lookup.order(tx, caller, order_id)]))[0]


async def of_readable_order(tx: Transaction, caller: Caller, order: Order) -> OrderView:
    """Show an order that may be another holder's, which then has none of its names or reasons."""
    (view,) = await of_orders(tx, caller, [order])
    if caller.provider in (None, order.provider):
        return view
    versions = [replace(each, acknowledged_by=None) for each in view.versions]
    return replace(view, versions=versions, acknowledged_by=None, declined_reason=None)


async def of_orders(
    tx: Transaction,
    caller: Caller,
    found: Sequence[Order],
    placed: Mapping[int, Placed] = _NONE_PLACED,
) -> list[OrderView]:
    """Show orders in full. Those just `placed` are not read back: a dry run has not stored them."""
    earlier = [order.id for order in found if order.id not in placed]
    documents = await _without_withheld(tx, caller, await verifications.latest(tx.conn, earlier))
    baselines = await programmes.frozen(tx.conn, [n for n in earlier if n not in documents])
    counts = await books.site_counts(tx.conn, earlier)
    for order_id, new in placed.items():
        baselines[order_id], counts[order_id] = new.baseline, (new.site_count, 0)
    unverified = [order for order in found if order.id not in documents]
    for order in unverified:
        verifier = verifier_of(tx.gateway, order)
        documents[order.id] = verifier.pending(order, baselines[order.id], tx.now)
    return with_site_counts(await _orders(tx, found, documents), counts)


async def _without_withheld(
    tx: Transaction, caller: Caller, documents: Mapping[int, Row]
) -> dict[int, Row]:
    withheld = await withholding.orders(tx, caller, list(documents))
    return {order_id: withheld.shown(order_id, each) for order_id, each in documents.items()}


async def _orders(
    tx: Transaction, found: Sequence[Order], documents: Mapping[int, Row]
) -> list[OrderView]:
    changed = [order.id for order in found if order.version > 1]
    replaced = await order_versions.replaced(tx.conn, changed) if changed else {}
    return [
        OrderView(
            **attributes(order, *_FROM_ORDER, "unavailable", "acknowledged_kw"),
            start=order.period.start,
            end=order.period.end,
            direction=order.direction,
            phase=order.phase(tx.now),
            at_risk=order.is_at_risk(tx.now),
            at_risk_kw=order.at_risk_kw(tx.now),
            cover_kw=order.cover_kw(tx.now),
            versions=_versions(order, replaced.get(order.id, ())),
            verification=documents.get(order.id) or _no_result(order),
        )
        for order in found
    ]


def _versions(order: Order, replaced: Sequence[Row]) -> list[OrderVersion]:
    """Return an order's versions, oldest first. Only the last can be a withdrawal."""
    names = ("version", "sent_at", "acknowledged_at", "acknowledged_by")
    last = attributes(order, *names) | {"end": order.period.end}
    issued_at = [order.issued_at, *(old["replaced_at"] for old in replaced)]
    return [
        OrderVersion(
            **{name: each[name] for name in last},
            status=order.status if each is last else Status.ISSUED,
            issued_at=at,
        )
        for each, at in zip([*replaced, last], issued_at, strict=True)
    ]


async def of_activation(
    tx: Transaction,
    caller: Caller,
    activation: Activation,
    *,
    brief: bool = False,
    placed: Mapping[int, Placed] = _NONE_PLACED,
) -> ActivationView:
    """Show an activation. A provider sees its own orders, and nothing of the need or of others.

    `brief` orders have only the verdict and totals of their verifications, and no site counts.
    """
    where = OrderFilter(activation_id=activation.id, provider=caller.provider)
    found = sorted(await orders.search(tx.conn, where), key=lambda order: (order.shift, order.id))
    view = heading(tx.gateway, caller, activation)
    if brief:
        results = await store.results(tx.conn, [order.id for order in found])
        view.orders = await _orders(tx, found, await _without_withheld(tx, caller, results))
    else:
        view.orders = await of_orders(tx, caller, found, placed)
    skips = await store.skips(tx.conn, activation.id) if caller.provider is None else {}
    ordering = tx.gateway.part_of(activation.request.service, Ordering)
    notice = ordering.settings(activation.request, tx.order_settings).notice
    states = await live.states(tx.conn, [o for o in found if o.phase(tx.now) is Phase.RUNNING])

    def live_of(shift: Shift) -> Live | None:
        if shift.dropped or activation.cancelled_at or tx.now not in shift.period:
            return None
        own = [order.id for order in found if order.shift == shift.number]
        return total([states[order_id].live for order_id in own if order_id in states], tx.now)

    view.shifts = [
        _shift(caller, shift, view.orders, skips.get(shift.number, []), notice, live_of(shift))
        for shift in await store.shifts(tx.conn, activation.id)
    ]
    return view


def heading(gateway: Gateway, caller: Caller, activation: Activation) -> ActivationView:
    """Show an activation without its shifts and orders."""
    request, is_staff = activation.request, caller.provider is None
    hidden = () if is_staff else gateway.part_of(request.service, Ordering).staff_terms
    return ActivationView(
        **attributes(activation, "id", "issued_at", "issued_by", "cancelled_at"),
        **attributes(request, "service", "kind", "shift_minutes", "reason"),
        start=request.period.start,
        end=request.period.end,
        need_kw=request.need_kw if is_staff else None,
        units=request.units if is_staff else None,
        exclude=request.exclude if is_staff else None,
        terms={**(request.terms or {}), **dict.fromkeys(hidden)},
    )


def with_site_counts(
    views: Sequence[OrderView], counts: Mapping[int, tuple[int, int]]
) -> list[OrderView]:
    counted = ((view, *counts[view.id or 0]) for view in views)
    return [
        replace(view, sites_total=total, sites_acknowledged=taken) for view, total, taken in counted
    ]


def _no_result(order: Order) -> Row:
    return {
        "verdict": verification.Verdict.PENDING,
        "final": False,
        "volume_kwh": order.reduce_kw * (order.served or order.period).hours,
        "delivered_kwh": None,
    }


def _shift(
    caller: Caller,
    shift: Shift,
    views: Sequence[OrderView],
    skips: list[Skip],
    notice: timedelta,
    now: Live | None,
) -> ShiftView:
    own = [view for view in views if view.shift == shift.number]
    issued = [view for view in own if view.status is Status.ISSUED]
    owed = [view for view in own if view.verification["volume_kwh"]]
    known_kwh = [kwh for view in owed if (kwh := view.verification["delivered_kwh"]) is not None]
    delivered_kwh = _total(Decimal(str(kwh)) for kwh in known_kwh)
    return ShiftView(
        number=shift.number,
        start=shift.period.start,
        end=shift.period.end,
        dropped=shift.dropped,
        need_kw=shift.need_kw if caller.provider is None else None,
        ordered_kw=_total(view.reduce_kw for view in issued),
        counted_kw=_total(view.counted_kw for view in issued),
        acknowledged_kw=_total(view.acknowledged_kw for view in issued),
        at_risk_kw=_total(view.at_risk_kw for view in issued),
        cover_kw=_total(view.cover_kw for view in issued),
        delivered_kw=delivered_kwh / shift.period.hours if known_kwh else None,
        delivery_unknown_kw=_total(
            v.reduce_kw for v in owed if v.verification["delivered_kwh"] is None
        ),
        live=now,
        replace_by=shift.period.start - notice,
        skipped=skips,
    )


def _total(figures: Iterable[Decimal]) -> Decimal:
    return sum(figures, Decimal(0))
