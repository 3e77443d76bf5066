"""Orders, their progress and their verifications."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from gateway.api.schemas.fields import Count, In, Out, PeriodOut, Text
from gateway.core.messages import Message
from gateway.interruptibility.verification.rules.reference_power import Basis
from gateway.metering.rules.meter_readings import Rival, Source
from gateway.orders.rules.duties import Option, Use
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Phase, Status
from gateway.orders.rules.progress import Outlook
from gateway.orders.rules.verification import Direction, Flag, Verdict
from gateway.registry.rules.records import Dispatch, Party
from gateway.service_names import Service


class AckIn(In):
    version: Count
    note: Text | None = Field(None, description="Such as who gave it by phone.")


class InformedIn(In):
    reason: Text
    revision: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="The one that you read. It is needed to change a decision."
    )


class DecisionIn(InformedIn):
    verdict: Literal["passed", "failed", "void"]


class AdoptionOut(Out):
    reason: str
    by: str
    at: datetime


class ReceiptOut(Out):
    id: int
    received_at: datetime
    adoption: AdoptionOut | None = Field(None, description="If the order was not issued on it.")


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
    kw: float | None = Field(None, description="In an interruption, the five-minute mean.")
    met: bool | None = Field(None, description="In an interruption, whether it is within Pmax.")


class PeriodEvidenceOut(PeriodFiguresOut):
    sites: list[SiteFiguresOut]


class DecisionOut(Out):
    verdict: Verdict
    reason: str
    decided_by: str
    decided_at: datetime
    computed_verdict: Verdict


class MeasuredOut(PeriodOut):
    kw: float | None
    source: Source | None
    met: bool | None


class GenerationOut(MeasuredOut):
    """The part of an order, or of a relay's trip, that lies in one clock hour."""

    programme_kw: float | None
    least_kw: float | None
    programme_annulled: bool = Field(False, description="A later one, in force at issue, was.")
    rival: MeasuredOut | None = Field(None, description="Telemetry that disputes the figure.")


class InterruptionFiguresOut(Out):
    pd_kw: float | None = Field(description="The highest five-minute mean that is known.")
    pmax_kw: float
    pa_kw: float | None = Field(description="Worked out only if a period is above Pmax.")
    pa_basis: Basis | None
    pa_hours: int | None = Field(description="The hours that Pa is the mean of.")
    pa_hours_unknown: int | None = Field(description="Those that it had to leave out.")
    pa_awaits_fiscal: bool = Field(False, description="Some of its hours lack fiscal readings.")
    failed_periods: int = Field(description="N: those above Pmax, disputed or unknown.")
    disputed_periods: int = Field(0, description="Within Pmax, but not by another measurement.")
    unknown_periods: int
    periods: int = Field(description="Nt.")
    first_failure_percent: float | None = Field(
        description="Of the delivery period's fixed pay, if this order is its first failure."
    )
    dispute: MeasuredOut | None = Field(description="Another figure, that disagrees with these.")
    generation: list[GenerationOut]


class ConflictOut(Out):
    source: Rival
    verdict: Verdict
    shortfall_kwh: float


class VerdictOut(Out):
    verdict: Verdict
    final: bool
    waiting_for: list[Wait] = Field(
        [], description="What keeps it from being final. Revisions of release 0.1.0 do not say."
    )
    revision: int
    summary: Message
    verified_at: datetime | None = None
    rule_version: int | None = Field(
        None, description="Of the rule that judged it. Null if pending, or from release 0.1.0."
    )
    has_case: bool = Field(False, description="All that it was judged on is stored with it.")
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
    conflicts: list[ConflictOut] = Field(
        [], description="Each other source that would give a capacity order another verdict."
    )
    withheld: bool = Field(
        False, description="A provider gets no figures until staff confirm its sites' CUPS."
    )
    decision: DecisionOut | None = None
    interruption: InterruptionFiguresOut | None = None


class VerificationOut(VerdictOut):
    periods: list[PeriodFiguresOut]


class RevisionOut(VerdictOut):
    periods: list[PeriodEvidenceOut]


class ExecutionOut(Out):
    contract: str
    option: Option
    use: Use
    pmax_kw: float
    associated_generation: bool


class VersionOut(Out):
    version: int
    status: Status
    issued_at: datetime | None
    end: datetime
    sent_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None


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
    execution: ExecutionOut | None = Field(description="The terms of an order to interrupt.")
    status: Status
    phase: Phase
    issued_at: datetime
    withdrawn_at: datetime | None
    sent_at: datetime | None
    ack_due_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    first_acknowledged_at: datetime | None = Field(
        description="When the unit took the order on, whatever has changed since."
    )
    versions: list[VersionOut] = Field(description="Oldest first; the last is the order as it is.")
    sites_total: int
    sites_acknowledged: int
    declined_at: datetime | None
    declined_reason: str | None
    at_risk: bool
    acknowledged_kw: float = Field(description="By the shares of its sites, until all have.")
    at_risk_kw: float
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


class DrawOut(PeriodOut):
    busbar_kw: float | None = Field(description="Null unless every site is known.")
    known_kw: float | None = Field(description="The sum of the sites that are known.")
    sites_unknown: int


class QuarterProgressOut(PeriodOut):
    programme_kw: float | None
    ceiling_kw: float | None
    draw: DrawOut | None = Field(description="Null until the quarter-hour has ended.")


class LiveOut(Out):
    delivered_kw: float | None = Field(
        description="By the sites that report, even beyond the order. Null if none does."
    )
    unknown_kw: float = Field(description="Ordered power whose delivery is not known.")
    as_of: datetime | None = Field(description="Null until it is first measured.")


class SiteOverLimitOut(Out):
    site: str
    kw: float = Field(description="At its meter, as is its limit.")
    limit_kw: float
    over_kw: float


class ProgressOut(Out):
    live: LiveOut | None = Field(description="Null unless the order is running.")
    outlook: Outlook
    allowance_kwh: float
    spent_kwh: float | None = Field(description="The shortfall of the quarter-hours that ended.")
    spent_percent: float | None = Field(description="Of the allowance: 100 fails.")
    projected_kwh: float | None = Field(
        description="The shortfall at the end, if the unit stays as far from its ceiling as now."
    )
    projected_percent: float | None
    projected_high_kwh: float | None = Field(
        description="While a few sites are silent: the same, if they reduce nothing."
    )
    projected_high_percent: float | None
    complete: bool = Field(
        description="If not, the figures take what is unknown at nothing, except that the"
        " projection takes a few silent sites at their limits."
    )
    sites_over_limit: list[SiteOverLimitOut] = Field(description="Up to 50, worst first.")
    sites_over_limit_count: int
    quarters: list[QuarterProgressOut]
    samples: list[DrawOut] = Field(description="Power in the quarter-hour that is running.")
