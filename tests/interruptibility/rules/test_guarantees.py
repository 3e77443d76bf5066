"""PO 14.11, 8.2. The figures are those of `conducts`: the small product needs 12,000 kW."""

from datetime import date
from decimal import Decimal

import pytest

from gateway.interruptibility.contracts.rules.presets import Product
from gateway.interruptibility.indices.rules.indices import Index
from gateway.interruptibility.indices.rules.tallies import Hour, levels, tally
from gateway.interruptibility.settlement.rules import guarantees
from gateway.interruptibility.settlement.rules.guarantees import Consumed
from tests.interruptibility.rules.conducts import (
    LARGE,
    PRICES,
    SMALL,
    conduct,
    contract,
    failed,
    finding,
    month,
    relay,
)


def drew(kw, percent=60, when=(1, 2027)):
    """For 100 hours."""
    kwh = 100 * Decimal(kw)
    return Consumed(month(*when), 100, kwh, kwh, Decimal(kw) * Decimal(percent))


def required(done, number, *consumed):
    entry = guarantees.required(done, PRICES, month(number), consumed)
    return entry and (entry.concept, entry.amount_eur)


@pytest.mark.parametrize(
    ("kw", "percent", "expected"),
    [
        (11_880, 55, None),  # exactly 1% short, and exactly the share
        ("11879.99", 55, ("OPD5", -300_800)),  # 3 x 100,000 + 800
        (12_000, "54.99", ("OPCP6", -300_800)),
        (11_000, 50, ("OPD5", -300_800)),  # not both
    ],
)
def test_too_little_consumption_calls_for_the_pay_so_far(kw, percent, expected):
    done = conduct(orders=[1])
    assert required(done, 3, drew(kw, percent)) == expected
    assert required(done, 2, drew(kw, percent)) is None
    assert required(done, 12, drew(kw, percent)) is None


@pytest.mark.parametrize(("is_left_out", "expected"), [(True, None), (False, ("OPD5", -300_000))])
def test_an_accepted_outage_does_not_lower_the_mean(is_left_out, expected):
    """With it the mean would be 11,495 kW."""
    hours = [Hour(in_period_6=True, has_ended=True, kwh=Decimal(12_100))] * 95
    hours += [hours[0]._replace(kwh=Decimal(0), is_left_out=is_left_out)] * 5
    load = tally(hours, levels(contract(), [])).best
    assert required(conduct(), 3, Consumed.of(month(1), load)) == expected


def test_the_last_twelve_months_count():
    good = drew(12_000)
    assert required(conduct(), 3, good, drew(0, when=(4, 2026))) == ("OPD5", -300_000)
    assert required(conduct(), 3, good, drew(0, when=(3, 2026)), drew(0, when=(4, 2027))) is None
    assert required(conduct(), 3) is None  # nothing is known


def test_only_pay_that_could_be_taken_back_is_covered():
    assert required(conduct(LARGE), 3, drew(50_000, 40)) is None
    assert required(conduct(SMALL, LARGE), 3, drew(95_000)) == ("OPD5", -300_000)
    once = conduct(SMALL, LARGE, months={2: [finding(Index.AVAILABILITY, Product.LARGE)]})
    assert required(once, 3, drew(95_000)) == ("OPD5", -3_300_000)  # and 2 x 1,500,000


def test_a_failed_order_calls_for_the_pay_and_a_fifth_more():
    done = conduct(orders=[1], failures=[failed(2), failed(8)])
    assert required(done, 1) is None
    assert required(done, 2) == ("OPIEO2", -240_960)  # 1.2 x 200,800
    assert required(done, 7, drew(0)) == ("OPIEO2", -840_960)  # 1.2 x 700,800
    assert required(done, 8, drew(0)) is None  # it has all been billed
    assert required(conduct(failures=[relay(2)]), 3) is None


def test_its_dates():
    assert guarantees.opt_out_until(contract()) == month(3).start
    assert guarantees.least_validity(contract()) == date(2028, 1, 31)
