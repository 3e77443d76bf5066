"""The numbers of Orden IET/2013/2013, as its text stood in 2016 and as it last stood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum

from gateway.orders.rules.duties import Option


class Product(StrEnum):
    """Named by the size of its blocks in the first text, as PO 14.11 names them."""

    SMALL = "5MW"
    LARGE = "90MW"


class PresetName(StrEnum):
    TEXT_OF_2016 = "2016"
    LAST_TEXT = "last"


NOTICE_MINUTES = {Option.A: 0, Option.B: 15, Option.C: 120}
MOST_ORDER_MINUTES = 60
MOST_IN_A_ROW = 2
LEAST_BREAK_MINUTES = 15  # ours: after a shorter one, the next order is still in the same row


@dataclass(frozen=True, slots=True)
class ProductTerms:
    block_kw: Decimal
    most_hours_a_month: int
    most_hours_a_period: int
    period_6_percent: Decimal  # each month for the large product, over the period for the small


@dataclass(frozen=True, slots=True)
class Preset:
    products: Mapping[Product, ProductTerms]
    options: tuple[Option, ...]
    deducts_day_ahead_price: bool
    available_hours_percent: Decimal = Decimal(91)
    planned_outage_percent: Decimal = Decimal(5)
    hours_before_order: int = 1  # left out of availability, as are those after
    hours_after_order: int = 2
    communications_month_percent: Decimal = Decimal(90)
    communications_period_percent: Decimal = Decimal(95)
    communications_gap_seconds: int = 60
    programme_presence_percent: Decimal = Decimal(95)
    programme_precision_percent: Decimal = Decimal(75)
    generation_percent: Decimal = Decimal(95)
    kp_percent: Decimal = Decimal("3.125")
    penalty_cap_percent: Decimal = Decimal(120)


_SMALL = ProductTerms(Decimal(5_000), 40, 240, Decimal(55))
_LARGE = ProductTerms(Decimal(90_000), 60, 360, Decimal(50))

PRESETS = {
    PresetName.TEXT_OF_2016: Preset(
        {Product.SMALL: _SMALL, Product.LARGE: _LARGE},
        options=(Option.A, Option.B, Option.C),
        deducts_day_ahead_price=False,
    ),
    PresetName.LAST_TEXT: Preset(
        {Product.SMALL: _SMALL, Product.LARGE: replace(_LARGE, block_kw=Decimal(40_000))},
        options=(Option.A, Option.B),
        deducts_day_ahead_price=True,
    ),
}
