"""Contracts for 2027, and what they did, in round figures.

The small product is 10 MW at 120,000 EUR/MW: 100,000 a month. The large one is 90 MW at 200,000:
1,500,000 a month. An order runs from 18:00 to 19:00 on the 10th, at 0.8 x 100 EUR/MWh, so it earns
800 and 7,200.
"""

from datetime import datetime, timedelta
from decimal import Decimal

from gateway.core.periods import MADRID, Period, madrid_year
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.indices.rules.indices import Finding, Findings, Outcome
from gateway.interruptibility.settlement.rules.conduct import Cause, Conduct, Executed, Failure
from gateway.interruptibility.settlement.rules.first_failure_penalty import FailureFigures
from gateway.interruptibility.settlement.rules.prices import OptionFactor, PriceKind, Prices
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.statements import SettlementPeriod

YEAR = madrid_year(2027)
SMALL = Blocks(Product.SMALL, 2, Decimal(120_000))
LARGE = Blocks(Product.LARGE, 1, Decimal(200_000))


def month(number, year=2027):
    return SettlementPeriod(year, number).span


def evening(number, minutes=0):
    return datetime(2027, number, 10, 18, tzinfo=MADRID) + timedelta(minutes=minutes)


PRICES = Prices(
    [OptionFactor(YEAR, Option.B, Decimal("0.8"))],
    {(PriceKind.REFERENCE, evening(number)): Decimal(100) for number in range(1, 13)},
)


def contract(*blocks, delivery=YEAR, preset=PresetName.TEXT_OF_2016):
    return Contract("C", "U", delivery, preset, blocks or (SMALL,), Decimal(2000))


def order(number, start=0, end=60, option=Option.B):
    """Its id is its month's number."""
    return Executed(number, option, Period(evening(number, start), evening(number, end)))


def failed(number, pd_kw=2000, periods=12, final=True):
    """By default it costs 3.125% x 1 x 8: a quarter of the year's DCF."""
    figures = FailureFigures(Decimal(pd_kw), Decimal(2000), Decimal(14_000), periods, 12)
    return Failure(Cause.EXECUTION, evening(number), number, figures, final)


def relay(number):
    return Failure(Cause.RELAY, evening(number, -600))


def finding(index, product=None, outcome=Outcome.MISSED, final=True):
    return Finding(index, product, None, Decimal(0), outcome, final)


def conduct(*blocks, orders=(), failures=(), months=None, delivery=(), breach=None, **terms):
    by_month = {month(number): found for number, found in (months or {}).items()}
    executions = [order(each) if isinstance(each, int) else each for each in orders]
    findings = Findings(by_month, delivery)
    return Conduct(contract(*blocks, **terms), findings, executions, failures, breach)
