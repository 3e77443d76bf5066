"""When a contract must give a payment guarantee, and how much. PO 14.11, 8.2."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from gateway.core.periods import Period
from gateway.core.working_days import madrid_day
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.tallies import Load
from gateway.interruptibility.settlement.rules import monthly_amounts
from gateway.interruptibility.settlement.rules.conduct import Cause, Conduct
from gateway.interruptibility.settlement.rules.entries import Concept, Entry
from gateway.interruptibility.settlement.rules.penalties import Ledger
from gateway.interruptibility.settlement.rules.prices import Prices
from gateway.settlement.rules.lines import Case, Price
from gateway.settlement.rules.money import to_cents
from gateway.settlement.rules.statements import SettlementPeriod

GRACE_MONTHS = 2  # settled without a guarantee for consumption; also the time to opt out
MONTHS_LOOKED_AT = 12
MARGIN_PERCENT = 1
SURCHARGE_PERCENT = 20


class FailureGuarantee(Case, frozen=True, tag="failure_guarantee"):
    """8.2.c: after a failed order, the pay so far and a surcharge."""

    pay_eur: Decimal
    surcharge_percent: int

    def price(self) -> Price:
        amount_eur = to_cents(-Fraction(self.pay_eur) * (100 + self.surcharge_percent) / 100)
        return Price(amount_eur, "-pay_eur * (1 + surcharge_percent / 100)", self.inputs())


class ShortfallGuarantee(Case, frozen=True, tag="shortfall_guarantee"):
    """8.2.a and b: with too little consumption, the pay so far."""

    pay_eur: Decimal
    figures: Mapping[str, Fraction]  # what was consumed, and what was required

    def price(self) -> Price:
        shown = {name: float(value) for name, value in self.figures.items()}
        return Price(-self.pay_eur, "-pay_eur", {"pay_eur": str(self.pay_eur), **shown})


CASES = (FailureGuarantee, ShortfallGuarantee)


@dataclass(frozen=True, slots=True)
class Consumed:
    """The energy of a month's known hours. Hours left out count only for period 6."""

    month: Period
    counted_hours: int
    counted_kwh: Decimal
    kwh: Decimal
    period_6_kwh: Decimal

    @classmethod
    def of(cls, month: Period, load: Load) -> "Consumed":
        counted, inside_kwh = load.counted, load.period_6.kwh
        all_kwh = inside_kwh + load.other_periods.kwh
        return cls(month, counted.known_hours, counted.kwh, all_kwh, inside_kwh)


def required(
    conduct: Conduct, prices: Prices, month: Period, consumed: Sequence[Consumed]
) -> Entry | None:
    """Return what a month's close asks to have covered: the largest obligation that may follow.

    They all take back the same pay, so they are not added. The last close bills them instead.
    """
    contract = conduct.contract
    if month == contract.months[-1]:
        return None
    _, ledger = monthly_amounts.settle(conduct.without_provisional(), prices, month)
    found = [_for_failure(conduct, ledger, month)]
    if contract.months.index(month) >= GRACE_MONTHS and not conduct.is_out(month):
        recent = [each for each in consumed if 0 <= _age(each.month, month) < MONTHS_LOOKED_AT]
        found += [_for_power(conduct, ledger, recent), _for_period_6(ledger, recent)]
    owing = [each for each in found if each and each.amount_eur]
    return min(owing, key=lambda each: each.amount_eur, default=None)


def opt_out_until(contract: Contract) -> datetime:
    return contract.months[:GRACE_MONTHS][-1].end


def least_validity(contract: Contract) -> date:
    """Return the last day of the next delivery period's first month (8.3)."""
    following = SettlementPeriod.month_of(contract.delivery.end).span
    return madrid_day(following.end) - timedelta(days=1)


def _for_failure(conduct: Conduct, ledger: Ledger, month: Period) -> Entry | None:
    orders = [
        each.order_id
        for each in conduct.failures
        if each.cause is Cause.EXECUTION and each.order_id and each.at < month.end
    ]
    if not orders:
        return None
    pay_eur = ledger.kept_eur(conduct.contract.products)
    return Entry(Concept.OPIEO2, FailureGuarantee(pay_eur, SURCHARGE_PERCENT), orders)


def _for_power(conduct: Conduct, ledger: Ledger, recent: Sequence[Consumed]) -> Entry | None:
    """Cover too low a mean power (8.2.b). Only the small product's shortfall takes back pay."""
    contract, hours = conduct.contract, sum(each.counted_hours for each in recent)
    if not hours or Product.SMALL not in contract.products:
        return None
    mean_kw = sum(Fraction(each.counted_kwh) for each in recent) / Fraction(hours)
    required_kw = Fraction(contract.pmax_kw + contract.awarded_kw())
    if 100 * (required_kw - mean_kw) <= MARGIN_PERCENT * required_kw:
        return None
    pay_eur = ledger.kept_eur(monthly_amounts.forfeited_by_opd5(conduct))
    figures = {"mean_kw": mean_kw, "required_kw": required_kw}
    return Entry(Concept.OPD5, ShortfallGuarantee(pay_eur, figures))


def _for_period_6(ledger: Ledger, recent: Sequence[Consumed]) -> Entry | None:
    """Cover too small a share of consumption in period 6 (8.2.a)."""
    kwh = sum(Fraction(each.kwh) for each in recent)
    if not kwh:
        return None
    share = 100 * sum(Fraction(each.period_6_kwh) for each in recent) / Fraction(kwh)
    least = Fraction(ledger.contract.preset.products[Product.SMALL].period_6_percent)
    if share >= least:
        return None
    figures = {"period_6_percent": share, "required_percent": least}
    return Entry(Concept.OPCP6, ShortfallGuarantee(ledger.kept_eur([Product.SMALL]), figures))


def _age(earlier: Period, month: Period) -> int:
    """Return how many months one is before the other."""
    then, now = (SettlementPeriod.month_of(each.start) for each in (earlier, month))
    return 12 * (now.year - then.year) + now.month - then.month
