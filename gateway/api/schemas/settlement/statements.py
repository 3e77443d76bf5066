"""Statements and the calendar of working days."""

from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

from fastapi import Depends, Path, Query
from pydantic import Field, computed_field

from gateway.api.schemas.fields import In, Line, Out, PeriodOut, ReasonIn, Warned
from gateway.core.messages import Message
from gateway.settlement.closing import Step
from gateway.settlement.rules.statements import (
    MISSING_DATA,
    PERIOD_PATTERN,
    Obstacle,
    SettlementPeriod,
    Stage,
)


async def _period(
    period: Annotated[
        str,
        Path(examples=["2027-01", "2027"], json_schema_extra={"pattern": f"^{PERIOD_PATTERN}$"}),
    ],
) -> SettlementPeriod:
    return SettlementPeriod.parse(period)


async def _given_period(period: Line) -> SettlementPeriod:
    return SettlementPeriod.parse(period)


async def _any_period(period: Line | None = None) -> SettlementPeriod | None:
    return SettlementPeriod.parse(period) if period else None


ThePeriod = Annotated[SettlementPeriod, Depends(_period)]  # in the path
GivenPeriod = Annotated[SettlementPeriod, Depends(_given_period)]  # in the query
AnyPeriod = Annotated[SettlementPeriod | None, Depends(_any_period)]
Version = Annotated[int | None, Query(ge=0, description="0 is today's calculation.")]


class StepIn(ReasonIn):
    dry_run: bool = False
    digest: Line | None = Field(None, description="A preview's: refuse if the amounts differ.")

    @property
    def step(self) -> Step:
        return Step(self.reason, self.dry_run, self.digest)


class CloseIn(StepIn):
    accept_provisional_availability: bool = False
    accept_missing_data: bool = Field(
        False, description="Bill a month without some prices, verdicts or indices."
    )

    @property
    def step(self) -> Step:
        waived = list(MISSING_DATA) if self.accept_missing_data else []
        if self.accept_provisional_availability:
            waived.append(Obstacle.AVAILABILITY_NOT_FINAL)
        return replace(super().step, waived=waived)


class LineOut(Out):
    provider: str
    unit: str
    concept: str
    amount_eur: Decimal = Field(description="Negative when the provider pays.")
    formula: str
    inputs: dict[str, Any]
    orders: list[int]
    rule_version: int | None = Field(description="Of the rule that priced it. Null with no case.")

    @computed_field
    def has_case(self) -> bool:
        """Whether its exact figures are kept. Release 0.1.0 kept none."""
        return self.rule_version is not None


class DeadlinesOut(Out):
    advance_by: datetime
    claims_until: datetime
    close_by: datetime
    payment_on: date


class VersionOut(Out):
    status: Stage
    version: int = Field(description="0 for what is not published.")
    published_at: datetime | None
    published_by: str | None
    reason: str | None
    total_eur: Decimal


class ProviderTotalOut(Out):
    provider: str
    total_eur: Decimal


class StatementOut(VersionOut, PeriodOut):
    period: str
    deadlines: DeadlinesOut
    digest: str
    providers: list[ProviderTotalOut]
    lines: list[LineOut]
    accrued: list[LineOut] = Field(description="Penalties so far, to be billed with the year.")
    exposure: list[LineOut] = Field(description="What provisional failures and findings would add.")
    withheld: list[str] = Field(
        [], description="Units whose availability a provider's draft leaves out: unconfirmed CUPS."
    )


class StatementPublished(StatementOut, Warned):
    dry_run: bool = False


class BlockerOut(Out):
    code: Obstacle
    detail: Message
    until: datetime | None
    subjects: list[str]
    more: int = Field(description="How many subjects are not listed.")


class StandingOut(Out):
    period: str
    status: Stage
    deadlines: DeadlinesOut
    next_step: Literal["advance", "close"] | None
    has_awards: bool = Field(description="Or contracts. With neither, there is nothing to settle.")
    overdue: bool
    open_claims: int = Field(description="They block nothing.")
    blockers: list[BlockerOut]
    versions: list[VersionOut]
    billed_eur: Decimal | None = Field(description="The close and its resettlements, without VAT.")


class CalendarIn(In):
    added: set[date] = Field(set(), fail_fast=True, description="The operator's own days off.")
    holidays: set[date] | None = Field(
        None,
        max_length=30,
        fail_fast=True,
        description="Madrid's, as decreed, in place of the usual ones.",
    )


class CalendarOut(Out):
    year: int
    added: list[date]
    holidays: list[date]
    decreed: bool
