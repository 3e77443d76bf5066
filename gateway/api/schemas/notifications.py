"""Webhooks, the operator's contacts, and what was sent to whom."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from gateway.api.schemas.fields import In, Line, Out, Text
from gateway.api.schemas.registry import Contact
from gateway.core.messages import Language, Message
from gateway.events.rules.alarms import EventType
from gateway.monitoring.notifications.rules.receivers import (
    NotificationKind,
    NotificationState,
    ReceiverState,
)

PeoplesChannel = Literal["email", "sms"]


class WebhookIn(In):
    url: Text
    types: list[EventType] | None = Field(
        None, min_length=1, max_length=100, description="Without it, every type."
    )
    language: Language = Field("en", description="Of an event's `detail` or `summary`.")


class ReceiverOut(Out):
    provider: str | None
    waiting: int
    failures: int = Field(description="Attempts that have failed in a row.")
    failing_since: datetime | None
    error: Message | None
    delivered_at: datetime | None = Field(description="The last time that it took something.")


class WebhookOut(ReceiverOut):
    id: int
    url: str
    types: list[EventType] | None
    language: Language
    state: ReceiverState
    token_id: int | None = Field(description="Its owner. Null if that is the user `created_by`.")
    created_by: str
    created_at: datetime


class WebhookCreated(WebhookOut):
    secret: str


class AttemptsOut(Out):
    id: int
    kind: NotificationKind
    state: NotificationState
    queued_at: datetime
    attempts: int
    tried_at: datetime | None = Field(description="The last attempt.")
    error: Message | None = Field(description="Why the last attempt failed.")


class WebhookDeliveryOut(AttemptsOut):
    event_id: int | None
    type: EventType | None


class NotificationOut(AttemptsOut):
    channel: PeoplesChannel
    address: str
    contact: str | None
    provider: str | None = Field(description="Whose contact it is. Null for the operator's.")
    order_id: int | None
    version: int | None
    alarm_id: int | None


class FailingAddressOut(ReceiverOut):
    address: str


class ChannelOut(Out):
    channel: PeoplesChannel
    state: Literal["off", "untried", "ok", "failing"]
    server: str | None = Field(description="The mail server, or the kind of SMS gateway.")
    delivered_at: datetime | None
    waiting: int
    failing: list[FailingAddressOut]


class ChannelTestIn(In):
    to: Line = Field(description="An e-mail address, or a mobile number.")
    language: Language = "es"


class OperatorContacts(In):
    contacts: list[Contact] = Field(max_length=50, description="In the order of escalation.")
