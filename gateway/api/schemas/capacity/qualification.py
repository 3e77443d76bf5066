"""A unit's qualification and its checklist."""

from datetime import date, datetime

from pydantic import Field

from gateway.api.schemas.fields import Day, In, Out, Text
from gateway.capacity.participation.rules.qualification import (
    QualificationStatus,
    RequirementState,
    WithdrawalGround,
)
from gateway.core.messages import Message
from gateway.registry.rules.records import UnitKind


class QualificationIn(In):
    delivery_on: Day | None = Field(
        None, description="If before the unit's next award, as for a cession."
    )
    cross_border: bool = False


class TickIn(In):
    met: bool
    evidence: Text


class TickOut(Out):
    met: bool
    evidence: str
    checked_at: datetime
    checked_by: str


class RequirementOut(Out):
    number: int = Field(description="Up to 14, as in section 10 of the capacity procedure.")
    name: str
    state: RequirementState
    needs_tick: bool = Field(description="False if Relevo checks it alone.")
    objection: Message | None = Field(description="What Relevo's own records have against it.")
    tick: TickOut | None


class QualificationOut(Out):
    unit: str
    provider: str
    kind: UnitKind
    cross_border: bool
    status: QualificationStatus
    delivery_start: datetime
    request_by: date
    requested_at: datetime | None
    decided_at: datetime | None
    decided_by: str | None
    reason: str | None
    deemed_withdrawal: WithdrawalGround | None = Field(description="For a person to confirm.")
    withdrawal_confirmed: bool | None = Field(description="Null with no deemed withdrawal.")
    requirements: list[RequirementOut]
