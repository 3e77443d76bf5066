"""Transfers, cessions, offence cases, exits and auctions."""

from datetime import date, datetime
from decimal import Decimal

from pydantic import Field

from gateway.api.schemas.fields import (
    Code,
    GroundsIn,
    In,
    Instant,
    Line,
    Money,
    Out,
    PositiveKw,
    Text,
    Warned,
)
from gateway.api.schemas.registry import AwardOut
from gateway.api.schemas.settlement.statements import LineOut
from gateway.capacity.participation.rules.exits import ExitKind
from gateway.capacity.participation.rules.offences import CaseStatus, Cause
from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST
from gateway.registry.rules.records import AuctionKind


class _TransferOrCessionIn(In):
    unit: Code
    effective_on: date | None = Field(
        None,
        description="The 1st of a month, or for a cession a 1 January, at least two months ahead. "
        "By default, the earliest.",
    )
    reason: Text | None = None


class TransferIn(_TransferOrCessionIn):
    to_provider: Code


class PartIn(In):
    unit: Code
    firm_kw: PositiveKw
    price_eur_per_mw_year: Money | None = Field(
        None, description="Take it only from awards at this price; by default, in their order."
    )


class CessionIn(_TransferOrCessionIn):
    parts: list[PartIn] = Field(min_length=1, max_length=50, description="They add up to it all.")
    last_year: int | None = Field(
        None, ge=EARLIEST.year, lt=LATEST.year, description="By default, the last whole one."
    )


class AgreementIn(In):
    provider: Code | None = Field(None, description="For whom an admin agrees; by default, all.")


class PartOut(Out):
    provider: str
    unit: str
    firm_kw: float = Field(description="On the day on which it takes effect.")
    awards: list[AwardOut]
    agreed_at: datetime | None
    agreed_by: str | None


class PenaltiesOut(Out):
    year: int
    accrued: list[LineOut] = Field(description="For failed activations, by final verdicts.")
    provisional: list[LineOut]
    availability_eur: Decimal | None = Field(description="So far. Null while it is unknown.")
    stress_hours: int = Field(description="Those that have passed.")
    known_hours: int = Field(description="Those that `availability_eur` rests on.")


class MoveOut(Out):
    id: int
    kind: MoveKind
    status: MoveStatus
    unit: str
    provider: str = Field(description="Who gives.")
    parts: list[PartOut] = Field(description="Who receives what. A transfer has one.")
    effective_on: date
    effective_at: datetime
    last_year: int | None = Field(description="Of a cession. The power then returns to the giver.")
    reason: str | None
    asked_at: datetime
    asked_by: str
    decided_at: datetime | None
    decided_by: str | None
    decision_reason: str | None
    penalties: PenaltiesOut | None = Field(
        None, description="Of an open transfer: what the new holder would be billed."
    )


class MoveStored(MoveOut, Warned):
    pass


class OffenceIn(GroundsIn):
    unit: Code
    cause: Cause = Field(Cause.OTHER, description="With `other`, state it when you confirm.")


class ConfirmationIn(GroundsIn):
    cause: Cause | None = Field(None, description="Needed for a case that was opened as `other`.")


class OffenceOut(Out):
    id: int
    unit: str
    provider: str
    cause: Cause
    status: CaseStatus
    detail: Message
    orders: list[int]
    opened_at: datetime
    opened_by: str
    cause_removed_at: datetime | None = Field(description="Set while no verdict bears it out.")
    decided_at: datetime | None
    decided_by: str | None
    decision_reason: str | None


class _Exit(Out):
    unit: str
    provider: str
    kind: ExitKind
    at: datetime
    reason: str
    recorded_by: str
    offence_id: int | None
    lost_awards: list[AwardOut]
    cancelled_orders: list[int]
    barred_from: dict[AuctionKind, int] = Field(description="Auctions still to sit out, by kind.")


class ExitOut(_Exit):
    id: int
    cause: Cause | None = Field(description="Of a disqualification.")
    cause_removed_at: datetime | None = Field(description="Set while no case behind it has one.")
    can_reinstate: bool
    reinstated_at: datetime | None
    reinstated_by: str | None
    reinstatement_reason: str | None


class ExitLifted(ExitOut, Warned):
    pass


class WithdrawalIn(GroundsIn):
    dry_run: bool = False
    plan: Line | None = Field(None, description="A dry run's `plan`, which confirms it.")


class WithdrawalPreview(_Exit):
    lost_pay_eur: Decimal = Field(description="What the lost awards would have earned.")
    lost_guarantees_eur: Decimal = Field(description="Of the unit's prior guarantees.")
    plan: str


class WithdrawalOut(WithdrawalPreview, ExitOut):
    pass


class OffenceConfirmed(OffenceOut):
    exit: ExitOut | None = Field(description="Null if the unit was already out of the service.")


class AuctionIn(In):
    name: Line
    kind: AuctionKind
    called_at: Instant | None = Field(None, description="By default, now.")


class AuctionOut(Out):
    id: int
    name: str
    kind: AuctionKind
    called_at: datetime
    barred_units: list[str]
