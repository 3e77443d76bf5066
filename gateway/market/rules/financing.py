"""Who pays for the capacity service. Orden TED/966/2026, articles 30 to 34.

A year's sum of reciprocals has no short exact form, so the arithmetic keeps 50 digits.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Context, Decimal, localcontext
from fractions import Fraction

from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, floor, madrid
from gateway.metering.rules.meter_readings import MeterReading
from gateway.registry.rules.tariffs import (
    Tariff,
    busbar_factor,
    loss_coefficient_percent,
    tariff_period,
)
from gateway.settlement.rules.money import share_out, to_cents

CHARGED_PERIODS = frozenset({1, 2})  # of 2.0TD
PRICE_DECIMALS = 15  # enough to recover a national year to the cent

_PRECISE = Context(prec=50)

Segment = tuple[Tariff, int]  # a tariff, and one of its periods


@dataclass(frozen=True, slots=True)
class Consumption:
    """What each tariff drew in an hour, or in a part of one."""

    start: datetime
    kwh: Mapping[Tariff, Decimal]
    k: Decimal = Decimal(1)  # 0 if the energy is at busbars already

    def at_busbars(self) -> dict[Segment, Decimal]:
        return {
            (tariff, tariff_period(tariff, self.start)): kwh
            * busbar_factor(loss_coefficient_percent(tariff, self.start), self.k)
            for tariff, kwh in self.kwh.items()
        }


@dataclass(frozen=True, slots=True)
class UnitPrice:
    busbar_kwh: Decimal
    cost_eur: Decimal  # these add up to the year's
    price_eur_per_kwh: Decimal | None  # unknown where nothing is consumed


@dataclass(frozen=True, slots=True)
class Charge:
    busbar_kwh: Decimal
    price_eur_per_kwh: Decimal
    amount_eur: Decimal


def unit_prices(
    cost_eur: Decimal,
    hours: Sequence[tuple[Consumption, Decimal]],
    charged_periods: frozenset[int] = CHARGED_PERIODS,
    decimals: int = PRICE_DECIMALS,
) -> dict[Segment, UnitPrice]:
    """Price each segment, from each hour and its coverage index, which is above 1. Article 33."""
    energy: dict[Segment, Decimal] = defaultdict(Decimal)
    weights: dict[Segment, Decimal] = defaultdict(Decimal)
    with localcontext(_PRECISE):
        for hour, coverage_index in hours:
            busbar_kwh = hour.at_busbars()
            is_charged = tariff_period(Tariff.TD_2_0, hour.start) in charged_periods
            per_kwh = _weight_per_kwh(hour, busbar_kwh, coverage_index) if is_charged else 0
            for segment, kwh in busbar_kwh.items():
                energy[segment] += kwh
                weights[segment] += kwh * per_kwh
        total = sum(weights.values())
        if not total:
            raise InvalidError("no_charged_hours")
        segments = sorted(energy)
        costs = share_out(cost_eur, [weights[segment] for segment in segments])
        return {
            segment: UnitPrice(
                energy[segment],
                cost,
                _price(cost_eur * weights[segment] / total, energy[segment], decimals),
            )
            for segment, cost in zip(segments, costs, strict=True)
        }


def metered(
    readings: Iterable[MeterReading], tariff: Tariff, k: Mapping[datetime, Decimal]
) -> Iterator[Consumption]:
    """Group readings, each within an hour, by the mean K of their quarter-hours (default 1)."""
    kwh: dict[tuple[datetime, Decimal], Decimal] = defaultdict(Decimal)
    one = Decimal(1)
    for reading in readings:
        factors = [k.get(quarter, one) for quarter in reading.period.quarters()] if k else [one]
        kwh[floor(reading.period.start, HOUR), Decimal(sum(factors)) / len(factors)] += reading.kwh
    return (Consumption(hour, {tariff: total}, mean) for (hour, mean), total in kwh.items())


def by_segment(consumed: Iterable[Consumption]) -> dict[Segment, Decimal]:
    """Add up energy at busbars, in kWh."""
    energy: dict[Segment, Decimal] = defaultdict(Decimal)
    with localcontext(_PRECISE):
        for each in consumed:
            for segment, kwh in each.at_busbars().items():
                energy[segment] += kwh
    return energy


def charges(
    busbar_kwh: Mapping[Segment, Decimal], prices: Mapping[Segment, UnitPrice]
) -> dict[Segment, Charge]:
    """Bill each period to the cent. Article 32."""
    return {
        segment: _charge(segment, kwh, prices.get(segment))
        for segment, kwh in sorted(busbar_kwh.items())
        if kwh
    }


def total_eur(billed: Mapping[Segment, Charge]) -> Decimal:
    return sum((charge.amount_eur for charge in billed.values()), Decimal("0.00"))


def _weight_per_kwh(
    hour: Consumption, busbar_kwh: Mapping[Segment, Decimal], coverage_index: Decimal
) -> Decimal:
    if not (total_kwh := sum(busbar_kwh.values())):
        raise InvalidError("no_consumption", start=madrid(hour.start))
    return 1 / ((coverage_index - 1) * total_kwh)


def _price(cost_eur: Decimal, kwh: Decimal, decimals: int) -> Decimal | None:
    return (cost_eur / kwh).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP) if kwh else None


def _charge(segment: Segment, kwh: Decimal, unit: UnitPrice | None) -> Charge:
    if unit is None or unit.price_eur_per_kwh is None:
        raise InvalidError("no_unit_price", tariff=segment[0], period=segment[1])
    price = unit.price_eur_per_kwh
    return Charge(kwh, price, to_cents(Fraction(kwh) * Fraction(price)))
