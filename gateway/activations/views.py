"""Orders and activations as their readers see them, with all that follows from the time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from decimal import Decimal

from gateway.activations.issuing import Placed
from gateway.activations.ordering import Ordering
from gateway.activations.rules.activations import Activation, Shift
from gateway.activations.rules.plans import Skip
from gateway.activations.store import activations
from gateway.activations.verifier import verifier_of
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import Connection, Row
from gateway.core.order_settings import OrderSettings
from gateway.delivery.store import books
from gateway.orders import lookup, withholding
from gateway.orders.rules import verification
from gateway.orders.rules.orders import Order, Status
from gateway.orders.store import order_versions, orders, verifications
from gateway.orders.store.orders import OrderFilter
from gateway.schedules.store import programmes

_ORDER_FIELDS = [field.name for field in fields(Order)]
_OF_A_VERSION = ("version", "status", "end", "sent_at", "acknowledged_at", "acknowledged_by")
_NONE_PLACED: Mapping[int, Placed] = {}


async def of_order(tx: Transaction, caller: Caller, order_id: int) -> Row:
    return (await of_orders(tx, caller, [await lookup.order(tx, caller, order_id)]))[0]


async def of_readable_order(tx: Transaction, caller: Caller, order: Order) -> Row:
    """Show an order of `readable_order`. Another holder's has none of its names or reasons."""
    (view,) = await of_orders(tx, caller, [order])
    if caller.provider not in (None, order.provider):
        for each in (view, *view["versions"]):
            each["acknowledged_by"] = None
        view["declined_reason"] = None
    return view


async def of_orders(
    tx: Transaction,
    caller: Caller,
    found: Sequence[Order],
    placed: Mapping[int, Placed] = _NONE_PLACED,
) -> list[Row]:
    """What is known of orders just `placed` is not read back: a dry run has not stored it."""
    earlier = [order.id for order in found if order.id not in placed]
    documents = await _shown(tx, caller, await verifications.latest(tx.conn, earlier))
    baselines = await programmes.frozen(tx.conn, [n for n in earlier if n not in documents])
    counts = await books.site_counts(tx.conn, earlier)
    for order_id, new in placed.items():
        baselines[order_id], counts[order_id] = new.baseline, (new.site_count, 0)
    unverified = [order for order in found if order.id not in documents]
    for order in unverified:
        verifier = verifier_of(tx.gateway, order)
        documents[order.id] = verifier.pending(order, baselines[order.id], tx.now)
    views = [_order(tx, o, documents[o.id]) | {"flags": documents[o.id]["flags"]} for o in found]
    return await _with_versions(tx.conn, _with_counts(views, counts))


async def _shown(tx: Transaction, caller: Caller, documents: Mapping[int, Row]) -> dict[int, Row]:
    withheld = await withholding.orders(tx, caller, list(documents))
    return {order_id: withheld.shown(order_id, each) for order_id, each in documents.items()}


async def _with_versions(conn: Connection, views: list[Row]) -> list[Row]:
    """Add each version's own sending and acknowledgement. Only the last can be a withdrawal."""
    changed = [view["id"] for view in views if view["version"] > 1]
    replaced = await order_versions.replaced(conn, changed) if changed else {}
    for view in views:
        versions, issued_at = [], view["issued_at"]
        for old in replaced.get(view["id"], ()):
            versions.append(old | {"status": Status.ISSUED, "issued_at": issued_at})
            issued_at = old["replaced_at"]
        versions.append({name: view[name] for name in _OF_A_VERSION} | {"issued_at": issued_at})
        taken = (each["acknowledged_at"] for each in versions if each["status"] is Status.ISSUED)
        view.update(versions=versions, first_acknowledged_at=next(filter(None, taken), None))
    return views


async def of_activation(
    tx: Transaction,
    caller: Caller,
    activation: Activation,
    *,
    brief: bool = False,
    placed: Mapping[int, Placed] = _NONE_PLACED,
) -> Row:
    """A provider sees its own orders, and nothing of the need or of other units."""
    where = OrderFilter(activation_id=activation.id, provider=caller.provider)
    found = sorted(await orders.search(tx.conn, where), key=lambda order: (order.shift, order.id))
    views = await (
        _brief_orders(tx, caller, found) if brief else of_orders(tx, caller, found, placed)
    )
    skips = await activations.skips(tx.conn, activation.id) if caller.provider is None else {}
    request = activation.request
    parameters = tx.gateway.part_of(request.service, Ordering).settings(request, tx.order_settings)
    shifts = [
        _shift(
            shift,
            [v for v in views if v["shift"] == shift.number],
            skips.get(shift.number, []),
            parameters,
        )
        | _hidden(caller)
        for shift in await activations.shifts(tx.conn, activation.id)
    ]
    return heading(caller, activation) | {"shifts": shifts, "orders": views}


def heading(caller: Caller, activation: Activation) -> Row:
    """An activation without its shifts and orders."""
    request = activation.request
    return (
        dict(request.terms or {})
        | {
            "id": activation.id,
            "service": request.service,
            "kind": request.kind,
            "start": request.period.start,
            "end": request.period.end,
            "need_kw": request.need_kw,
            "units": request.units,
            "shift_minutes": request.shift_minutes,
            "reason": request.reason,
            "issued_at": activation.issued_at,
            "issued_by": activation.issued_by,
            "cancelled_at": activation.cancelled_at,
        }
        | _hidden(caller)
    )


def _hidden(caller: Caller) -> Row:
    return {} if caller.provider is None else dict.fromkeys(("need_kw", "units", "balancing"))


async def _brief_orders(tx: Transaction, caller: Caller, found: Sequence[Order]) -> list[Row]:
    """With only the verdict and totals of each verification, and no counts of sites."""
    results = await _shown(tx, caller, await activations.results(tx.conn, [o.id for o in found]))
    views = [_order(tx, order, results.get(order.id) or _no_result(order)) for order in found]
    return await _with_versions(tx.conn, views)


async def with_site_counts(conn: Connection, views: Sequence[Row]) -> list[Row]:
    return _with_counts(views, await books.site_counts(conn, [view["id"] for view in views]))


def _with_counts(views: Sequence[Row], counts: Mapping[int, tuple[int, int]]) -> list[Row]:
    names = ("sites_total", "sites_acknowledged")
    return [view | dict(zip(names, counts[view["id"]], strict=True)) for view in views]


def _no_result(order: Order) -> Row:
    return {
        "verdict": verification.Verdict.PENDING,
        "final": False,
        "volume_kwh": order.reduce_kw * (order.served or order.period).hours,
        "delivered_kwh": None,
    }


def _order(tx: Transaction, order: Order, verified: Row) -> Row:
    return {name: getattr(order, name) for name in _ORDER_FIELDS} | {
        **orders.duty_fields(order.duty),
        "start": order.period.start,
        "end": order.period.end,
        "direction": order.direction,
        "phase": order.phase(tx.now),
        "at_risk": order.is_at_risk(tx.now),
        "verification": verified,
    }


def _shift(shift: Shift, views: list[Row], skips: list[Skip], parameters: OrderSettings) -> Row:
    standing = [view for view in views if view["status"] is Status.ISSUED]
    owed = [view for view in views if view["verification"]["volume_kwh"]]
    known_kwh = [kwh for v in owed if (kwh := v["verification"]["delivered_kwh"]) is not None]
    return {
        "number": shift.number,
        "start": shift.period.start,
        "end": shift.period.end,
        "dropped": shift.dropped,
        "need_kw": shift.need_kw,
        "ordered_kw": _ordered_kw(standing),
        "counted_kw": sum(view["counted_kw"] for view in standing),
        "acknowledged_kw": _ordered_kw(v for v in standing if v["acknowledged_at"]),
        "at_risk_kw": _ordered_kw(v for v in standing if v["at_risk"]),
        "delivered_kw": (
            sum(Decimal(str(kwh)) for kwh in known_kwh) / shift.period.hours if known_kwh else None
        ),
        "delivery_unknown_kw": _ordered_kw(
            v for v in owed if v["verification"]["delivered_kwh"] is None
        ),
        "replace_by": shift.period.start - parameters.notice,
        "skipped": [asdict(skip) for skip in skips],
    }


def _ordered_kw(views: Iterable[Row]) -> Decimal:
    return sum((view["reduce_kw"] for view in views), Decimal(0))
