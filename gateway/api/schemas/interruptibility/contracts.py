"""Interruptibility contracts, their associated generation, and exclusions from the service."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field

from gateway.api.schemas.fields import (
    Code,
    In,
    Instant,
    Kw,
    Line,
    Money,
    Out,
    PeriodIn,
    PeriodOut,
    Text,
    Warned,
)
from gateway.api.schemas.metering import Revising
from gateway.api.schemas.planning import ProgrammePeriodOut
from gateway.core.messages import Message
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.settlement.rules.conduct import Ground


class BlocksIn(In):
    product: Product
    count: Annotated[int, Field(strict=True, ge=1, le=1000)]
    price_eur_per_mw_year: Money


class ContractIn(PeriodIn):
    """`start` and `end` are the delivery period."""

    unit: Code
    preset: PresetName = PresetName.TEXT_OF_2016
    blocks: list[BlocksIn] = Field(min_length=1, max_length=1000)
    pmax_kw: Kw = Field(description="The residual power, at the site's own meter.")
    associated_generation: bool = False
    zone: Line | None = None
    distributor: Line | None = None

    def to_contract(self, code: str) -> Contract:
        blocks = tuple(Blocks(**dict(each)) for each in self.blocks)
        others = self.other_fields("unit", "preset", "blocks")
        return Contract(code, self.unit, self.period, self.preset, blocks, **others)


class BlocksOut(Out):
    product: Product
    count: int
    kw: float
    price_eur_per_mw_year: Decimal


class ContractOut(PeriodOut):
    code: str
    unit: str
    provider: str
    preset: PresetName
    blocks: list[BlocksOut]
    awarded_kw: float
    pmax_kw: float
    associated_generation: bool
    zone: str | None
    distributor: str | None


class ContractStored(ContractOut, Warned):
    pass


class GenerationSeriesOut(PeriodOut):
    id: int
    contract: str
    received_at: datetime
    received_by: str
    upload_id: int | None
    annulled_at: datetime | None = Field(description="Of its upload: it then counts nowhere.")
    periods: list[ProgrammePeriodOut]


class GenerationSeriesStored(GenerationSeriesOut, Revising, Warned):
    took_effect: int = Field(description="The hours that now count.")
    without_effect: int = Field(description="Those past or ordered already, or sent before.")
    how: dict[str, Any] = Field(description="How the file was read.")


class BreachWithdrawalIn(In):
    reason: Text


class InformationBreachIn(BreachWithdrawalIn):
    at: Instant | None = Field(None, description="It is billed in that month. By default, now.")


class InformationBreachOut(Out):
    at: datetime
    reason: str


class ExclusionOut(Out):
    contract: str
    unit: str
    provider: str
    month: str
    ground: Ground
    detail: Message
    final: bool = Field(description="False while it rests on something provisional.")
    bars_orders: bool = Field(description="An index does so once a statement is published.")
    information_breach: InformationBreachOut | None


class OptOutOut(Out):
    contract: str
    asked_at: datetime
