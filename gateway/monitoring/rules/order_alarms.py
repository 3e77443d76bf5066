"""When an order needs a person's attention."""

from datetime import datetime, timedelta
from typing import Any

from gateway.core.messages import Message
from gateway.core.periods import iso, madrid
from gateway.events.rules.alarms import Alarm, AlarmKind
from gateway.metering.rules.site_health import Silence
from gateway.orders.rules.orders import Order, Status
from gateway.registry.rules.records import kw

SILENCE_MATTERS_FROM = timedelta(minutes=30)  # before an order's start


def order_subject(order: Order) -> str:
    return f"order:{order.id}"


def is_watched(order: Order, now: datetime) -> bool:
    """Say whether the silence of an order's sites is a cause for alarm."""
    return order.is_live(now) and now >= order.period.start - SILENCE_MATTERS_FROM


def of_order(order: Order, silence: Silence | None, now: datetime) -> list[Alarm]:
    """Return the alarms of an order that is coming or running."""
    if not order.is_live(now):
        return []
    raised = []
    if order.is_overdue(now):
        raised.append(_unacknowledged(order, now))
    if order.is_disowned:
        raised.append(_disowned(order))
    if silence:
        trouble = Message("alarms.sites_silent", silent=silence.count, total=silence.total)
        counts = {"sites_silent": silence.count, "sites_total": silence.total}
        sites = list(silence.first_codes)
        raised.append(_alarm(order, AlarmKind.ORDERED_SITES_SILENT, trouble, **counts, sites=sites))
    return raised


def of_withdrawal(order: Order, obeyed_until: datetime, now: datetime) -> list[Alarm]:
    """Return the alarm of an order that is over early, while its unit may still obey it."""
    if now <= order.ack_due_at:
        return []
    change = "shortened" if order.status is Status.ISSUED else order.status.value
    trouble = Message(
        "alarms.withdrawal_unacknowledged",
        change=Message(f"alarms.change.{change}"),
        due=madrid(order.ack_due_at),
        until=madrid(obeyed_until),
    )
    data = {"version": order.version, "change": change, "until": iso(obeyed_until)}
    return [_alarm(order, AlarmKind.WITHDRAWAL_UNACKNOWLEDGED, trouble, **data)]


def _unacknowledged(order: Order, now: datetime) -> Alarm:
    due, part_kw = madrid(order.ack_due_at), order.overdue_kw(now)
    trouble = Message("alarms.unacknowledged", due=due)
    if part_kw < order.reduce_kw:
        trouble = Message(
            "alarms.partly_unacknowledged", due=due, part=kw(part_kw), whole=kw(order.reduce_kw)
        )
    data = {"version": order.version, "at_risk_kw": float(part_kw)}
    return _alarm(order, AlarmKind.ORDER_UNACKNOWLEDGED, trouble, **data)


def _disowned(order: Order) -> Alarm:
    cause, part_kw = "declined" if order.declined_at else "unavailable", order.disowned_kw
    trouble = Message(f"alarms.at_risk.{cause}")
    if part_kw < order.reduce_kw:
        trouble = Message("alarms.partly_unavailable", part=kw(part_kw), whole=kw(order.reduce_kw))
    return _alarm(order, AlarmKind.ORDER_AT_RISK, trouble, cause=cause, at_risk_kw=float(part_kw))


def _alarm(order: Order, kind: AlarmKind, trouble: Message, **data: Any) -> Alarm:
    detail = Message("alarms.order", order=order.id, unit=order.unit, trouble=trouble)
    data |= {"unit": order.unit, "reduce_kw": float(order.reduce_kw)}
    return Alarm(kind, order_subject(order), detail, data, order.provider, order.id)
