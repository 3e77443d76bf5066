"""Site health, gaps, alarms and events."""

from datetime import datetime
from typing import Any

from pydantic import Field

from gateway.api.schemas.fields import In, Out, PeriodOut, Text
from gateway.core.messages import Message
from gateway.events.rules.alarms import AlarmKind, EventType
from gateway.metering.rules.readings import Reason
from gateway.metering.rules.site_health import State
from gateway.metering.rules.telemetry import Doubt


class RejectedOut(Out):
    reason: Reason
    count: int = Field(description="Among the site's last 100 rejections.")
    last_at: datetime
    detail: Message = Field(description="Of the latest.")


class SiteHealthOut(Out):
    code: str
    unit: str
    provider: str
    state: State
    detail: Message = Field(description="What is wrong, and what to check.")
    as_of: datetime | None = Field(description="What arrived after this is not yet counted.")
    last_seen_at: datetime | None = Field(description="When a reading or record last arrived.")
    latest_ts: datetime | None = Field(description="The newest time that one has carried.")
    period_seconds: float | None
    sends_records: bool
    clock_skew_seconds: float | None = Field(description="Positive if ahead; null if unknown.")
    gaps: int
    gap_seconds: float
    rejections: list[RejectedOut]
    doubt: Doubt | None = Field(description="About its latest quarter-hour of telemetry.")
    doubt_at: datetime | None = Field(description="The start of that quarter-hour.")
    has_credentials: bool
    polled: bool
    modbus_fault: Message | None
    modbus_fault_since: datetime | None


class HealthCounts(Out):
    total: int
    states: dict[State, int]


class GapOut(PeriodOut):
    ordered: bool = Field(description="Whether a verdict may rest on it.")
    asks: int = Field(description="How often it has been asked for on `resend`.")


class AlarmOut(Out):
    id: int
    kind: AlarmKind
    subject: str
    provider: str | None
    order_id: int | None
    detail: Message
    data: dict[str, Any]
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    acknowledged_by_provider: bool = Field(description="If so, the staff have yet to.")
    note: str | None = Field(description="A provider is not shown the staff's.")


class AlarmAckIn(In):
    note: Text | None = Field(None, description="Such as what is being done about it.")


class EventOut(Out):
    id: int
    at: datetime
    type: EventType
    provider: str | None
    order_id: int | None
    data: dict[str, Any]
