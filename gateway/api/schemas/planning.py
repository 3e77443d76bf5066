"""Stress hours, programmes and unavailabilities."""

from datetime import datetime
from typing import Any

from pydantic import Field, StrictBool

from gateway.api.schemas.fields import (
    In,
    Instant,
    Kw,
    PeriodIn,
    PeriodOut,
    PositiveKw,
    ReasonIn,
    RecordId,
    Text,
    Warned,
)
from gateway.api.schemas.metering import VerdictChangeOut
from gateway.api.schemas.orders import InformedIn
from gateway.core.messages import Message
from gateway.schedules.rules.unavailabilities import Claim, Declaration


class StressHoursIn(ReasonIn):
    periods: list[PeriodIn]


class StressHoursOut(Warned):
    year: int
    hours: float
    periods: list[PeriodOut]


class StressHoursStored(StressHoursOut):
    added: list[PeriodOut]
    added_hours: float
    removed: list[PeriodOut]
    removed_hours: float
    kept: list[PeriodOut] = Field(description="Left out with no reason, but begun or ordered.")
    kept_hours: float
    how: dict[str, Any] = Field(description="How the file was read.")
    dry_run: bool


class ProgrammePeriodIn(PeriodIn):
    kw: Kw


class ProgrammeIn(In):
    periods: list[ProgrammePeriodIn]


class ProgrammePeriodOut(PeriodOut):
    kw: float


class _Programme(PeriodOut):
    unit: str
    received_at: datetime
    received_by: str
    upload_id: int | None
    periods: list[ProgrammePeriodOut]


class ProgrammeOut(_Programme):
    id: int
    annulled_at: datetime | None = Field(description="Of its upload.")


class ProgrammeStored(_Programme, Warned):
    id: int | None = Field(description="Null in a dry run.")
    total_kwh: float
    took_effect: int = Field(description="The quarter-hours in which later orders will take it.")
    without_effect: int = Field(description="Those past or ordered already, or sent before.")
    adoptable_for: list[int] = Field([], description="Orders that an operator may adopt it for.")
    verdicts_changed: list[VerdictChangeOut] = Field([], description="None, until it is adopted.")
    how: dict[str, Any] = Field(description="How the file was read.")
    dry_run: bool


class AdoptionIn(In):
    programme_id: RecordId
    reason: Text


class UnavailabilityIn(PeriodIn):
    reason: Text
    unavailable_kw: PositiveKw | None = None
    claim: Claim | None = Field(
        None, description="Asks an operator to leave it out of a contract's indices."
    )
    requested_at: Instant | None = Field(
        None, description="For an operator: when a planned outage was asked for by other means."
    )
    earlier_year: StrictBool = Field(
        False, description="For an operator: it really did begin in an earlier year."
    )

    def to_declaration(self) -> Declaration:
        return Declaration(self.period, **self.other_fields())


class ClaimDecisionIn(InformedIn):
    accepted: StrictBool


class UnavailabilityOut(PeriodOut):
    id: int
    unit: str
    reason: Message
    unavailable_kw: float | None
    declared_at: datetime
    declared_by: str
    withdrawn_at: datetime | None
    lapses_at: datetime | None = Field(
        description="When the unit passes from the provider that declared it, which ends it."
    )
    withheld: bool = Field(
        False, description="It is of another holder's time, so its reasons and names are blank."
    )
    order_id: int | None = Field(
        description="The failed test that found it, if nobody declared it."
    )
    claim: Claim | None
    accepted: bool | None = Field(description="Null until an operator decides its claim.")
    decision_reason: str | None
    decided_at: datetime | None
    decided_by: str | None
    revision: int = Field(description="How many decisions it has had.")


class UnavailabilityStored(UnavailabilityOut, Warned):
    affected_orders: list[int]
