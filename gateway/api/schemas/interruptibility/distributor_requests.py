"""Distributors' requests for an interruption, and their answers."""

from datetime import datetime

from pydantic import Field, model_validator

from gateway.api.schemas.activations import PlanIn
from gateway.api.schemas.fields import (
    Code,
    In,
    Instant,
    Line,
    Out,
    PeriodIn,
    PeriodOut,
    PositiveKw,
    Text,
    Warned,
)
from gateway.core.messages import Message
from gateway.interruptibility.ordering.rules.distributor_requests import (
    Approval,
    DistributorRequest,
    RequestStatus,
)
from gateway.orders.rules.duties import Option
from gateway.orders.rules.orders import Status


class DistributorRequestIn(PeriodIn):
    distributor: Line = Field(description="As the contracts name it.")
    reply_to: Line = Field(description="The address or fax number that it came from.")
    option: Option
    need_kw: PositiveKw
    zone: Line | None = None
    reason: Text
    received_at: Instant | None = Field(None, description="Now, by default.")

    @property
    def request(self) -> DistributorRequest:
        return DistributorRequest(period=self.period, **self.other_fields("received_at"))


class DistributorApprovalIn(PlanIn):
    """What is left out is as requested."""

    reason: Text
    option: Option | None = None
    start: Instant | None = None
    end: Instant | None = None
    need_kw: PositiveKw | None = None
    units: list[Code] | None = Field(None, min_length=1, max_length=10_000)

    @model_validator(mode="after")
    def _need_or_units(self) -> "DistributorApprovalIn":
        if self.need_kw and self.units:
            raise ValueError(Message("api.need_and_units"))
        return self

    @property
    def approval(self) -> Approval:
        units = tuple(dict.fromkeys(self.units)) if self.units else None
        return Approval(self.reason, self.option, self.start, self.end, self.need_kw, units)


class DistributorRejectionIn(In):
    reason: Text


class ApprovedOrderOut(PeriodOut):
    id: int
    unit: str
    provider: str
    option: Option
    reduce_kw: float
    pmax_kw: float
    status: Status


class DistributorAnswerOut(Out):
    reason: str
    answered_at: datetime
    answered_by: str
    activation_id: int | None = Field(description="Null if it is rejected.")
    orders: list[ApprovedOrderOut]


class DistributorRequestOut(PeriodOut):
    id: int
    status: RequestStatus
    distributor: str
    reply_to: str
    option: Option
    need_kw: float
    zone: str | None
    reason: str
    received_at: datetime
    recorded_at: datetime
    recorded_by: str
    request_by: datetime
    answer_by: datetime
    received_late: bool
    answer_late: bool = Field(description="Answered after `answer_by`, or still open after it.")
    answer: DistributorAnswerOut | None


class DistributorRequestRecorded(DistributorRequestOut, Warned):
    pass
