"""Contracts of the interruptibility service."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from gateway.api.schemas.fields import Code, In, Kw, Line, Money, Out, PeriodIn, PeriodOut, Warned
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract
from gateway.interruptibility.contracts.rules.presets import PresetName, Product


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
        return Contract(
            code,
            self.unit,
            self.period,
            self.preset,
            tuple(Blocks(b.product, b.count, b.price_eur_per_mw_year) for b in self.blocks),
            self.pmax_kw,
            self.associated_generation,
            self.zone,
            self.distributor,
        )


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
