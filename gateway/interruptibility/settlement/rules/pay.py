"""What a contract earns. PO 14.11, annex A."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any

from gateway.core.periods import HOUR, Period, iso
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.settlement.rules.conduct import Executed
from gateway.interruptibility.settlement.rules.prices import Prices, hours_of, kinds_of
from gateway.settlement.rules.money import ZERO_EUR, Concept, Line, at_least, to_cents

_TICK = timedelta(microseconds=1)


@dataclass(frozen=True, slots=True)
class Entry:
    """A line that does not yet say whose it is."""

    concept: Concept
    amount_eur: Decimal
    formula: str
    inputs: Mapping[str, Any] = field(default_factory=dict)
    orders: Sequence[int] = ()
    product: Product | None = None  # of pay

    def line(self, provider: str, contract: Contract) -> Line:
        whose = {"contract": contract.code} | ({"product": self.product} if self.product else {})
        return Line(
            *(provider, contract.unit, self.concept, self.amount_eur, self.formula),
            inputs=whose | dict(self.inputs),
            orders=self.orders,
        )


def yearly_eur(contract: Contract, product: Product | None = None) -> Fraction:
    """Each block's MW by its price."""
    return sum(
        (
            Fraction(contract.kw_of(blocks)) / 1000 * Fraction(blocks.price_eur_per_mw_year)
            for blocks in contract.blocks
            if product in (None, blocks.product)
        ),
        Fraction(0),
    )


def fixed_pay_eur(contract: Contract) -> Fraction:
    """The DCF of the whole delivery period, as if no month were forfeited."""
    return yearly_eur(contract) / 12 * len(contract.months)


def fixed(contract: Contract, product: Product) -> Entry:
    """DCF. With blocks at several prices, the price shown is their mean."""
    awarded_kw, a_year_eur = contract.awarded_kw(product), yearly_eur(contract, product)
    return Entry(
        Concept.DCF,
        to_cents(a_year_eur / 12),
        "awarded_kw / 1000 * price_eur_per_mw_year / 12",
        {
            "awarded_kw": float(awarded_kw),
            "price_eur_per_mw_year": at_least(a_year_eur / Fraction(awarded_kw) * 1000),
        },
        product=product,
    )


def brought_forward(contract: Contract, product: Product, months: int) -> Entry:
    """The DCF of the months that are left, at once. OPIEO2 takes it back, and counts it as paid."""
    monthly_eur = fixed(contract, product).amount_eur
    inputs = {"months_left": months, "monthly_eur": str(monthly_eur)}
    return Entry(
        Concept.DCF, months * monthly_eur, "months_left * monthly_eur", inputs, (), product
    )


def variable(contract: Contract, product: Product, order: Executed, prices: Prices) -> Entry | None:
    """DCV, or None while k or a price is missing. The price shown is the mean over the time run."""
    preset, awarded_kw = contract.preset, contract.awarded_kw(product)
    k = prices.k(order.option, order.period.start)
    if k is None or prices.missing(order.period, preset):
        return None
    eur_per_mw, by_hour = Fraction(0), []
    for hour in hours_of(order.period):
        part = Period(max(hour, order.period.start), min(hour + HOUR, order.period.end))
        price = prices.paid_eur_per_mwh(k, hour, preset)
        eur_per_mw += _hours(part) * Fraction(price)
        given = {kind.value: float(prices.eur_per_mwh[kind, hour]) for kind in kinds_of(preset)}
        by_hour.append(
            {"start": iso(hour), "hours": float(_hours(part)), **given, "paid": float(price)}
        )
    return Entry(
        Concept.DCV,
        to_cents(Fraction(awarded_kw) / 1000 * eur_per_mw),
        "awarded_kw / 1000 * hours * price_eur_per_mwh",
        {
            "awarded_kw": float(awarded_kw),
            "hours": at_least(_hours(order.period)),
            "price_eur_per_mwh": at_least(eur_per_mw / _hours(order.period)),
            "option": order.option,
            "k": float(k),
            "by_hour": by_hour,
        },
        [order.order_id],
        product,
    )


def forfeited(entry: Entry, causes: Sequence[str]) -> Entry:
    """Pay that is lost keeps its line, at zero, and says why."""
    lost = {"forfeited_for": list(causes), "forfeited_eur": str(entry.amount_eur)}
    return replace(entry, amount_eur=ZERO_EUR, formula="0", inputs={**entry.inputs, **lost})


def unearned(product: Product, order: Executed, causes: Sequence[str]) -> Entry:
    """A DCV that is lost. It needs no price."""
    return Entry(
        Concept.DCV, ZERO_EUR, "0", {"forfeited_for": list(causes)}, [order.order_id], product
    )


def _hours(period: Period) -> Fraction:
    return Fraction(period.length // _TICK, HOUR // _TICK)
