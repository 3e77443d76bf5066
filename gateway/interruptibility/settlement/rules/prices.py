"""The prices and factors that an hour of interruption is paid by. Orden IET/2013/2013, 12.3."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, Period, ceil, floor, require_aligned, require_disjoint
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.orders.rules.duties import Option

MOST_EUR_PER_MWH = 100_000  # either side of zero
MOST_HOURS = 2 * 366 * 24  # in one load


class PriceKind(StrEnum):
    REFERENCE = "reference"  # the estimated price of upward tertiary regulation
    DAY_AHEAD = "day_ahead"


@dataclass(frozen=True, slots=True)
class OptionFactor:
    """ka, kb or kc, as a resolution sets it for a delivery period."""

    delivery: Period
    option: Option
    k: Decimal


@dataclass(frozen=True, slots=True)
class Prices:
    factors: Sequence[OptionFactor] = ()  # oldest first
    eur_per_mwh: Mapping[tuple[PriceKind, datetime], Decimal] = field(default_factory=dict)

    def k(self, option: Option, at: datetime) -> Decimal | None:
        """Return the last k that was given for an option at that moment."""
        given = (f.k for f in reversed(self.factors) if f.option is option and at in f.delivery)
        return next(given, None)

    def missing(self, period: Period, preset: Preset) -> list[tuple[PriceKind, datetime]]:
        kinds = list(PriceKind) if preset.deducts_day_ahead_price else [PriceKind.REFERENCE]
        needed = ((kind, hour) for hour in hours_of(period) for kind in kinds)
        return [key for key in needed if key not in self.eur_per_mwh]


def hours_of(period: Period) -> list[datetime]:
    """Return the start of each hour that a period touches."""
    first = floor(period.start, HOUR)
    return [first + n * HOUR for n in range((ceil(period.end, HOUR) - first) // HOUR)]


def by_hour(priced: Iterable[tuple[Period, Decimal]]) -> dict[datetime, Decimal]:
    """Return the price of each hour. A price for several hours holds in each."""
    given = list(priced)
    for period, _ in given:
        require_aligned(period, HOUR)
    require_disjoint(period for period, _ in given)
    if (hours := sum(period.length // HOUR for period, _ in given)) > MOST_HOURS:
        raise InvalidError("too_many_hours.prices", hours=hours, most_hours=MOST_HOURS)
    return {hour: price for period, price in given for hour in hours_of(period)}
