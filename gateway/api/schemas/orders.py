"""Activations, orders and verifications."""

from datetime import datetime
from typing import Literal

from pydantic import Field, model_validator

from gateway.api.schemas.fields import (
    Code,
    Count,
    In,
    Instant,
    Line,
    Out,
    PeriodIn,
    PeriodOut,
    PositiveKw,
    ReasonIn,
    Text,
    Warned,
)
from gateway.api.schemas.registry import EligibilityOut
from gateway.rules.activations import Call
from gateway.rules.metering import Source
from gateway.rules.orders import ActivationKind, Phase, Service, Status
from gateway.rules.readings import Party
from gateway.rules.registry import Dispatch
from gateway.rules.rotation import SkipReason
from gateway.rules.verification import Direction, Flag, Verdict
from gateway.services.issuing import Options


class PlanIn(ReasonIn):
    allow_partial: bool = False
    dry_run: bool = False
    plan: Line | None = Field(None, description="A dry run's `plan`: refuse if it has changed.")

    @property
    def options(self) -> Options:
        return Options(self.allow_partial, self.dry_run, self.plan)


class ActivationIn(PeriodIn, PlanIn):
    need_kw: PositiveKw | None = None
    units: list[Code] | None = Field(None, min_length=1, max_length=10_000)
    service: Service = Service.CAPACITY
    shift_minutes: Count | None = None
    kind: ActivationKind = ActivationKind.REAL

    @model_validator(mode="after")
    def _need_or_units(self) -> "ActivationIn":
        if (self.need_kw is None) == (self.units is None):
            raise ValueError("give need_kw or units: one of the two")
        return self

    def to_call(self) -> Call:
        units = tuple(dict.fromkeys(self.units)) if self.units else None
        return Call(
            self.period,
            self.need_kw,
            units,
            self.shift_minutes,
            self.service,
            self.kind,
            self.reason,
        )


class AmendmentIn(PlanIn):
    need_kw: PositiveKw | None = None
    end: Instant | None = None


class AckIn(In):
    version: Count
    note: Text | None = Field(None, description="Such as who gave it by phone.")


class DecisionIn(In):
    verdict: Literal["passed", "failed", "void"]
    reason: Text


class ReceiptOut(Out):
    id: int
    received_at: datetime


class EnergyOut(Out):
    metered_kwh: float | None
    loss_percent: float | None = Field(description="The coefficient, before K.")
    busbar_kwh: float | None
    busbar_high_kwh: float | None
    source: Source | None = Field(description="The weakest source behind the figure.")
    estimated: bool


class SiteFiguresOut(EnergyOut):
    site: str


class PeriodFiguresOut(EnergyOut, PeriodOut):
    programme_kw: float | None
    programmes: list[ReceiptOut]
    ceiling_kwh: float | None
    target_kwh: float | None = Field(None, description="What had to be delivered, if anything.")
    k: float | None
    busbar_low_kwh: float | None
    shortfall_kwh: float | None
    shortfall_high_kwh: float | None
    sites_unknown: int | None


class PeriodEvidenceOut(PeriodFiguresOut):
    sites: list[SiteFiguresOut]


class DecisionOut(Out):
    verdict: Verdict
    reason: str
    decided_by: str
    decided_at: datetime
    computed_verdict: Verdict


class VerdictOut(Out):
    verdict: Verdict
    final: bool
    revision: int
    summary: str
    verified_at: datetime | None = None
    direction: Direction = Direction.REDUCE
    reduce_kw: float
    volume_kwh: float
    tolerance_percent: float
    allowance_kwh: float
    netting: bool
    shortfall_kwh: float | None
    shortfall_percent: float | None
    shortfall_high_kwh: float | None
    delivered_kwh: float | None
    flags: list[Flag]
    decision: DecisionOut | None = None


class VerificationOut(VerdictOut):
    periods: list[PeriodFiguresOut]


class RevisionOut(VerdictOut):
    periods: list[PeriodEvidenceOut]


class OrderOut(PeriodOut):
    id: int | None = Field(description="Null in a dry run.")
    version: int
    service: Service
    activation_id: int | None
    shift: int
    unit: str
    provider: str
    dispatch: Dispatch
    direction: Direction
    reduce_kw: float = Field(description="The power to reduce or, by `direction`, to deliver.")
    counted_kw: float
    status: Status
    phase: Phase
    issued_at: datetime
    withdrawn_at: datetime | None
    sent_at: datetime | None
    ack_due_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    sites_total: int
    sites_acknowledged: int
    declined_at: datetime | None
    declined_reason: str | None
    at_risk: bool
    flags: list[Flag]
    verification: VerificationOut


class LimitOut(PeriodOut):
    kw: float | None


class DeliveryOut(Out):
    login: str
    party: Party
    version: int
    required: bool
    first_revision: int
    sent_at: datetime | None
    acknowledged_at: datetime | None
    limits: list[LimitOut]


class SkipOut(Out):
    unit: str
    reason: SkipReason
    detail: str


class ShiftOut(PeriodOut):
    number: int
    dropped: bool
    need_kw: float | None
    ordered_kw: float
    counted_kw: float
    acknowledged_kw: float
    at_risk_kw: float
    delivered_kw: float | None
    delivery_unknown_kw: float
    replace_by: datetime
    skipped: list[SkipOut]


class ActivationOut(PeriodOut):
    id: int | None = Field(description="Null in a dry run.")
    service: Service
    kind: ActivationKind
    need_kw: float | None
    units: list[str] | None
    shift_minutes: int | None
    reason: str | None
    issued_at: datetime
    issued_by: str
    cancelled_at: datetime | None
    shifts: list[ShiftOut]
    orders: list[OrderOut]


class ActivationPlanned(ActivationOut, Warned):
    plan: str | None = None
    dry_run: bool = False


class QueuedOut(EligibilityOut):
    position: int
    unit: str
    turns: int
    hours_served: float
    hours_to_serve: float
    skips: int
