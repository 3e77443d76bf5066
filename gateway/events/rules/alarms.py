"""What needs a person's attention, and the events that tell of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from functools import partial
from typing import Any

from gateway.core.periods import iso, madrid
from gateway.orders.rules.orders import Order, Status
from gateway.settlement.rules.money import Line, total_eur
from gateway.settlement.rules.statements import SettlementPeriod

SILENCE_MATTERS_FROM = timedelta(minutes=30)  # before an order's start
SITES_NAMED = 10


class AlarmKind(StrEnum):
    ORDER_UNACKNOWLEDGED = "order_unacknowledged"
    WITHDRAWAL_UNACKNOWLEDGED = "withdrawal_unacknowledged"
    ORDER_AT_RISK = "order_at_risk"
    ORDERED_SITES_SILENT = "ordered_sites_silent"
    DISK_FILLING = "disk_filling"
    RESETTLEMENT_DUE = "resettlement_due"


class EventType(StrEnum):
    ORDER_ISSUED = "order.issued"
    ORDER_SENT = "order.sent"
    ORDER_AMENDED = "order.amended"
    ORDER_CANCELLED = "order.cancelled"
    ORDER_RELEASED = "order.released"
    ORDER_DECLINED = "order.declined"
    ORDER_REFUSAL_LIFTED = "order.refusal_lifted"
    ORDER_ACKNOWLEDGED = "order.acknowledged"
    ORDER_VERIFIED = "order.verified"
    ALARM_RAISED = "alarm.raised"
    ALARM_CLEARED = "alarm.cleared"
    STATEMENT_ADVANCED = "statement.advanced"
    STATEMENT_CLOSED = "statement.closed"
    STATEMENT_RESETTLED = "statement.resettled"
    INVOICE_ISSUED = "invoice.issued"
    INVOICE_PAID = "invoice.paid"
    INVOICE_PAYMENT_REVERSED = "invoice.payment_reversed"
    CLAIM_FILED = "claim.filed"
    CLAIM_ANSWERED = "claim.answered"
    GUARANTEE_CALLED = "guarantee.called"
    GUARANTEE_MOVED = "guarantee.moved"
    OFFENCE_OPENED = "offence.opened"
    OFFENCE_CONFIRMED = "offence.confirmed"
    OFFENCE_DISMISSED = "offence.dismissed"
    OFFENCE_CAUSE_REMOVED = "offence.cause_removed"
    TRANSFER_REQUESTED = "transfer.requested"
    TRANSFER_AGREED = "transfer.agreed"
    TRANSFER_APPROVED = "transfer.approved"
    TRANSFER_DROPPED = "transfer.dropped"
    CESSION_REQUESTED = "cession.requested"
    CESSION_AGREED = "cession.agreed"
    CESSION_APPROVED = "cession.approved"
    CESSION_DROPPED = "cession.dropped"
    UNIT_DISQUALIFIED = "unit.disqualified"
    UNIT_WITHDRAWN = "unit.withdrawn"
    UNIT_REINSTATED = "unit.reinstated"


@dataclass(frozen=True, slots=True)
class Alarm:
    """One of a kind stands for a subject at a time. With no provider, only the staff see it."""

    kind: AlarmKind
    subject: str
    detail: str
    data: dict[str, Any] = field(default_factory=dict)
    provider: str | None = None
    order_id: int | None = None


@dataclass(frozen=True, slots=True)
class Silence:
    """The sites of one order that are not reporting."""

    count: int
    total: int
    first_codes: Sequence[str]


def is_watched(order: Order, now: datetime) -> bool:
    """Say whether the silence of an order's sites is a cause for alarm."""
    return order.is_live(now) and now >= order.period.start - SILENCE_MATTERS_FROM


def of_order(order: Order, silence: Silence | None, now: datetime) -> list[Alarm]:
    if not order.is_live(now):
        return []
    alarm = partial(_alarm, order)
    standing = []
    if order.acknowledged_at is None and now > order.ack_due_at:
        trouble = f"was not acknowledged by {madrid(order.ack_due_at)}"
        standing.append(alarm(AlarmKind.ORDER_UNACKNOWLEDGED, trouble, version=order.version))
    if order.is_disowned:
        cause, words = (
            ("declined", "its provider has declined it")
            if order.declined_at
            else ("unavailable", "the unit is declared unavailable")
        )
        standing.append(alarm(AlarmKind.ORDER_AT_RISK, f"is at risk: {words}", cause=cause))
    if silence:
        standing.append(
            alarm(
                AlarmKind.ORDERED_SITES_SILENT,
                f"has no readings coming from {silence.count} of its {silence.total} sites",
                sites_silent=silence.count,
                sites_total=silence.total,
                sites=list(silence.first_codes),
            )
        )
    return standing


def of_withdrawal(order: Order, obeyed_until: datetime, now: datetime) -> list[Alarm]:
    """Return the alarm of an order that is over early, while its unit may still obey it."""
    if now <= order.ack_due_at:
        return []
    change = "shortened" if order.status is Status.ISSUED else order.status.value
    trouble = (
        f"was {change}, and that was not acknowledged by {madrid(order.ack_due_at)}. "
        f"The unit may obey it for nothing until {madrid(obeyed_until)}"
    )
    data = {"version": order.version, "change": change, "until": iso(obeyed_until)}
    return [_alarm(order, AlarmKind.WITHDRAWAL_UNACKNOWLEDGED, trouble, **data)]


def of_closed_period(period: SettlementPeriod, differences: Sequence[Line]) -> Alarm:
    """Return the alarm of a period for which today's calculation is not what was billed."""
    data = {"period": str(period), "total_eur": total_eur(differences), "lines": len(differences)}
    detail = (
        f"{period} is closed, and today's calculation differs from what was billed, by "
        f"{data['total_eur']:,} euros in all. Resettle it."
    )
    return Alarm(AlarmKind.RESETTLEMENT_DUE, f"statement:{period}", detail, data)


def _alarm(order: Order, kind: AlarmKind, trouble: str, **data: Any) -> Alarm:
    detail = f"Order {order.id} to {order.unit} {trouble}."
    data |= {"unit": order.unit, "reduce_kw": float(order.reduce_kw)}
    return Alarm(kind, f"order:{order.id}", detail, data, order.provider, order.id)
