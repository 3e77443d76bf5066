"""What a contract earns. PO 14.11, annex A."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from gateway.core.periods import HOUR, iso
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.settlement.rules.conduct import Executed
from gateway.interruptibility.settlement.rules.entries import Concept, Entry
from gateway.interruptibility.settlement.rules.prices import PriceKind, Prices, hours_of
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.lines import Case, Price
from gateway.settlement.rules.money import ZERO_EUR, at_least, to_cents

_TICK = timedelta(microseconds=1)


class FixedPay(Case, frozen=True, tag="fixed_pay"):
    """DCF. With blocks at several prices, the price shown is their mean."""

    awarded_kw: Decimal
    yearly_eur: Fraction
    forfeited_for: Sequence[str] = ()  # pay that is lost keeps its line, at zero, and says why

    def price(self) -> Price:
        amount_eur = to_cents(self.yearly_eur / 12)
        inputs = {
            "awarded_kw": float(self.awarded_kw),
            "price_eur_per_mw_year": at_least(self.yearly_eur / Fraction(self.awarded_kw) * 1000),
        }
        if self.forfeited_for:
            lost = {"forfeited_for": list(self.forfeited_for), "forfeited_eur": str(amount_eur)}
            return Price(ZERO_EUR, "0", inputs | lost)
        return Price(amount_eur, "awarded_kw / 1000 * price_eur_per_mw_year / 12", inputs)


class PayBroughtForward(Case, frozen=True, tag="pay_brought_forward"):
    """The DCF of the months that are left, at once. OPIEO2 takes it back, and counts it as paid."""

    months_left: int
    monthly_eur: Decimal

    def price(self) -> Price:
        return Price(
            self.months_left * self.monthly_eur, "months_left * monthly_eur", self.inputs()
        )


class VariablePay(Case, frozen=True, tag="variable_pay"):
    """DCV. Orden IET/2013/2013, 12.3. The price shown is the mean over the time run."""

    awarded_kw: Decimal
    option: Option
    k: Decimal
    # Each hour's start, how much of it was run, and the prices that count in it.
    by_hour: Sequence[tuple[datetime, Fraction, Decimal, Decimal | None]]

    def price(self) -> Price:
        eur_per_mw, hours, by_hour = Fraction(0), Fraction(0), []
        for start, part, reference, day_ahead in self.by_hour:
            # A right to be paid never turns into a charge.
            paid = max(self.k * reference - (day_ahead or 0), Decimal(0))
            eur_per_mw, hours = eur_per_mw + part * Fraction(paid), hours + part
            given = {"reference": reference, "day_ahead": day_ahead, "paid": paid}
            shown = {name: float(value) for name, value in given.items() if value is not None}
            by_hour.append({"start": iso(start), "hours": float(part), **shown})
        return Price(
            to_cents(Fraction(self.awarded_kw) / 1000 * eur_per_mw),
            "awarded_kw / 1000 * hours * price_eur_per_mwh",
            {
                "awarded_kw": float(self.awarded_kw),
                "hours": at_least(hours),
                "price_eur_per_mwh": at_least(eur_per_mw / hours),
                "option": self.option,
                "k": float(self.k),
                "by_hour": by_hour,
            },
        )


class UnearnedPay(Case, frozen=True, tag="unearned_pay"):
    """A DCV that is lost. It needs no price."""

    forfeited_for: Sequence[str]

    def price(self) -> Price:
        return Price(ZERO_EUR, "0", {"forfeited_for": list(self.forfeited_for)})


CASES = (FixedPay, PayBroughtForward, VariablePay, UnearnedPay)


def yearly_eur(contract: Contract, product: Product | None = None) -> Fraction:
    """Add up each block's MW times its price."""
    own = (blocks for blocks in contract.blocks if product in (None, blocks.product))
    amounts = (Fraction(contract.kw_of(b)) * Fraction(b.price_eur_per_mw_year) for b in own)
    return sum(amounts, Fraction(0)) / 1000


def fixed_pay_eur(contract: Contract) -> Fraction:
    """Return the DCF of the whole delivery period, as if no month were forfeited."""
    return yearly_eur(contract) / 12 * len(contract.months)


def fixed(contract: Contract, product: Product, forfeited_for: Sequence[str] = ()) -> Entry:
    case = FixedPay(contract.awarded_kw(product), yearly_eur(contract, product), forfeited_for)
    return Entry(Concept.DCF, case, product=product)


def brought_forward(contract: Contract, product: Product, months: int) -> Entry:
    case = PayBroughtForward(months, fixed(contract, product).amount_eur)
    return Entry(Concept.DCF, case, product=product)


def variable(contract: Contract, product: Product, order: Executed, prices: Prices) -> Entry | None:
    """Return an order's DCV, or None while k or a price is missing."""
    preset, ran, known = contract.preset, order.period, prices.eur_per_mwh
    k = prices.k(order.option, ran.start)
    if k is None or prices.missing(ran, preset):
        return None
    by_hour = [
        (
            hour,
            Fraction((min(hour + HOUR, ran.end) - max(hour, ran.start)) // _TICK, HOUR // _TICK),
            known[PriceKind.REFERENCE, hour],
            known[PriceKind.DAY_AHEAD, hour] if preset.deducts_day_ahead_price else None,
        )
        for hour in hours_of(ran)
    ]
    case = VariablePay(contract.awarded_kw(product), order.option, k, by_hour)
    return Entry(Concept.DCV, case, [order.order_id], product)
