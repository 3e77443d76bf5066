"""What a supply point was awarded for one delivery period. Orden IET/2013/2013, article 5."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.periods import MADRID, Period, madrid_months
from gateway.interruptibility.contracts.rules.presets import PRESETS, Preset, PresetName, Product

MOST_MONTHS = 12


@dataclass(frozen=True, slots=True)
class Blocks:
    """Blocks of one product that were won at one price."""

    product: Product
    count: int
    price_eur_per_mw_year: Decimal


@dataclass(frozen=True, slots=True)
class Contract:
    code: str
    unit: str  # a demand unit, whose one site is the supply point
    delivery: Period  # whole months
    preset_name: PresetName
    blocks: tuple[Blocks, ...]
    pmax_kw: Decimal  # the residual power, at the site's own meter
    associated_generation: bool = False
    zone: str | None = None
    distributor: str | None = None

    @property
    def preset(self) -> Preset:
        return PRESETS[self.preset_name]

    @property
    def products(self) -> list[Product]:
        return [p for p in Product if any(blocks.product is p for blocks in self.blocks)]

    @property
    def months(self) -> list[Period]:
        return madrid_months(self.delivery)

    def kw_of(self, blocks: Blocks) -> Decimal:
        return blocks.count * self.preset.products[blocks.product].block_kw

    def awarded_kw(self, product: Product | None = None) -> Decimal:
        """Return the awarded power (Psub) of one product, or of both."""
        held = (blocks for blocks in self.blocks if product in (None, blocks.product))
        return sum(map(self.kw_of, held), Decimal(0))


def check_delivery(delivery: Period) -> None:
    if not (_starts_a_month(delivery.start) and _starts_a_month(delivery.end)):
        raise InvalidError("not_aligned.delivery_period", delivery=delivery)
    if (months := len(madrid_months(delivery))) > MOST_MONTHS:
        raise InvalidError("delivery_too_long", months=months, most_months=MOST_MONTHS)


def _starts_a_month(instant: datetime) -> bool:
    local = instant.astimezone(MADRID)
    return instant == datetime(local.year, local.month, 1, tzinfo=MADRID)
