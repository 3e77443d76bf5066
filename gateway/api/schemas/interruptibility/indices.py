"""A contract's indices, its hours, its live view, and excused communications."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from gateway.api.schemas.fields import Code, Out, PeriodIn, PeriodOut, Text
from gateway.api.schemas.interruptibility.contracts import ContractOut
from gateway.api.schemas.planning import UnavailabilityOut
from gateway.core.messages import Message
from gateway.interruptibility.contracts.rules.monthly_programmes import Punctuality
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.indices import Index, Outcome


class IndexOut(Out):
    index: Index
    product: Product | None = Field(description="Null if it holds for the whole contract.")
    unit: Literal["percent", "kw"]
    value: float | None = Field(description="Over the hours that are known.")
    threshold: float
    strict: bool = Field(description="Whether a value exactly at the threshold misses it.")
    outcome: Outcome
    final: bool
    known_hours: int
    open_hours: int = Field(description="Unknown, or yet to come.")
    projected: float | None = Field(description="The value at the end, if nothing changes.")
    heading_for_miss: bool
    room_hours: int | None = Field(description="That may still be missed.")
    room_kwh: float | None = Field(description="More outside period 6, or off the programme.")
    needed_kw: float | None = Field(description="The mean that the open hours must exceed.")


class MonthlyProgrammeOut(Out):
    deadline: datetime
    state: Punctuality
    sent_hours: int
    on_time_hours: int


class _IndicesOut(Out):
    indices: list[IndexOut]
    ordered_hours: float
    most_ordered_hours: int


class ContractMonthOut(_IndicesOut, PeriodOut):
    """It has no indices until it begins."""

    hours: int
    left_out_hours: int
    programme: MonthlyProgrammeOut


class DeliveryPeriodOut(_IndicesOut):
    planned_outage_hours: int
    most_planned_outage_hours: int
    undecided_claims: int
    excluded: Message | None = Field(description="Why it is out of the service, if it is.")


class ContractIndicesOut(ContractOut):
    as_of: datetime
    months: list[ContractMonthOut]
    delivery: DeliveryPeriodOut | None = Field(description="Null for a former holder of the unit.")


class ContractHourOut(PeriodOut):
    in_period_6: bool
    kwh: float | None
    fiscal: bool = Field(
        description="Whether `kwh` is from real fiscal readings of a confirmed site."
    )
    programme_kwh: float | None
    available: bool | None = Field(description="For the 90 MW product, in an hour that counts.")
    communications: bool | None
    excused: bool
    left_out: bool


class PowerOut(Out):
    ts: datetime
    p_kw: float


class LiveOut(Out):
    contract: str
    unit: str
    site: str | None
    as_of: datetime
    measured_kw: float | None = Field(description="P.Medida. Null with no fresh reading.")
    pmax_kw: float
    programme_kw: float | None = Field(description="The mean of this hour's programme.")
    interruptible_kw: float | None = Field(description="Pint: the measured power less Pmax.")
    awarded_kw: float = Field(description="Psub.")
    readings: list[PowerOut] = Field(description="Of the last 15 minutes.")
    planned_outages: list[UnavailabilityOut]
    forced_outages: list[UnavailabilityOut]


class ExcusalIn(PeriodIn):
    contract: Code | None = Field(None, description="Leave it out for all contracts.")
    reason: Text


class ExcusalOut(PeriodOut):
    id: int
    contract: str | None
    reason: str
    excused_at: datetime
    excused_by: str
    withdrawn_at: datetime | None
