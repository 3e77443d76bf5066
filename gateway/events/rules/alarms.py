"""What needs a person's attention, and the events that tell of it."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from gateway.core.access import Role
from gateway.core.messages import Message


class AlarmKind(StrEnum):
    ORDER_UNACKNOWLEDGED = "order_unacknowledged"
    WITHDRAWAL_UNACKNOWLEDGED = "withdrawal_unacknowledged"
    ORDER_AT_RISK = "order_at_risk"
    ORDERED_SITES_SILENT = "ordered_sites_silent"
    ORDER_FAILING = "order_failing"
    SHIFT_SHORT = "shift_short"
    PROGRAMME_MISSING = "programme_missing"
    RECEIVER_FAILING = "receiver_failing"
    DISK_FILLING = "disk_filling"
    RESETTLEMENT_DUE = "resettlement_due"


def acknowledgers(kind: str) -> tuple[Role, ...]:
    """Return who may take an alarm in hand. A provider can do so only for those that it sees."""
    return (Role.ANALYST,) if kind == AlarmKind.RESETTLEMENT_DUE else (Role.OPERATOR, Role.PROVIDER)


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
    ALARM_ACKNOWLEDGED = "alarm.acknowledged"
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
    detail: Message
    data: dict[str, Any] = field(default_factory=dict)
    provider: str | None = None
    order_id: int | None = None
    cause_seen_at: datetime | None = None  # for the kinds that wait before they clear


class Standing(NamedTuple):
    """An alarm that was raised, and has not cleared."""

    id: int
    kind: str
    subject: str
    cause_seen_at: datetime | None
