"""Telemetry, meter readings, consumption, K and uploads."""

from datetime import datetime
from typing import Any

from pydantic import Field

from gateway.api.schemas.fields import FaultOut, In, KFactor, Out, PeriodIn, PeriodOut, Text, Warned
from gateway.core.messages import Message
from gateway.metering.meter_files.progress import Stage
from gateway.metering.rules.meter_readings import Source
from gateway.metering.rules.readings import Reason
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import Verdict


class ReadingOut(Out):
    ts: datetime
    p_kw: float | None
    q_kvar: float | None
    e_kwh: float | None
    gen_kw: float | None


class RefusedOut(Out):
    row: int = Field(description="The item's place in the payload, from 1.")
    reason: Reason
    detail: Message


class TelemetryStored(Out):
    stored: int
    repeated: int
    rejected: int
    errors: list[RefusedOut] = Field(description="The first 1,000.")


class RejectionOut(Out):
    id: int
    received_at: datetime
    sender: str
    provider: str | None
    site: str | None
    reason: Reason
    detail: Message
    payload: str


class ConsumptionOut(PeriodOut):
    kwh: float | None
    source: Source | None
    estimated: bool


class MeterReadingOut(PeriodOut):
    kwh: float
    fiscal: bool
    estimated: bool
    received_at: datetime
    upload_id: int | None
    annulled: bool


class ImportOut(Out):
    stage: Stage
    percent: int | None = Field(description="Of this stage, if known.")


class VerdictChangeOut(Out):
    order_id: int
    unit: str
    previous_verdict: Verdict
    previous_final: bool
    verdict: Verdict
    final: bool
    waiting_for: list[Wait]


class Revising(Out):
    verdicts_changed: list[VerdictChangeOut] = Field(
        description="The orders whose verdict, or what they wait for, has changed."
    )


class MeterFileLoaded(Revising, Warned):
    upload_id: int | None
    fiscal: bool
    stored: int
    took_effect: int = Field(description="How many of those stored now count.")
    without_effect: int = Field(description="How many others outrank. A warning says when.")
    sites: int
    total_kwh: float
    start: datetime = Field(description="Of the file's first reading.")
    end: datetime = Field(description="Of its last.")
    errors: list[FaultOut] = Field(description="What was set aside. The rest is loaded.")
    how: dict[str, Any] = Field(description="How the file was read.")


class UploadOut(Out):
    id: int
    kind: str
    target: str | None
    sha256: str
    size_bytes: int
    options: dict[str, Any]
    received_at: datetime
    received_by: str
    annulled_at: datetime | None
    annulled_by: str | None
    annulled_reason: str | None


class AnnulmentIn(In):
    reason: Text


class UploadAnnulled(Revising, UploadOut):
    dry_run: bool


class KPeriodIn(PeriodIn):
    k: KFactor


class KIn(In):
    periods: list[KPeriodIn] = Field(min_length=1)
    estimated: bool = False


class KStored(Revising, PeriodOut, Warned):
    quarter_hours: int = Field(description="How many took effect.")
    estimated: bool
    upload_id: int | None
    errors: list[FaultOut] = Field(description="What was set aside. The rest is loaded.")
    how: dict[str, Any] = Field(description="How the file was read.")


class KOut(PeriodOut):
    k: float
    estimated: bool
    received_at: datetime
