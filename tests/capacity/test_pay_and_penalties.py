"""Pay, penalties and the calendar. Amounts and dates are worked out by hand."""

from dataclasses import asdict
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.capacity.settlement.rules.pay_and_penalties import FailedOrder
from gateway.core.periods import ALWAYS, MADRID, Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays
from gateway.registry.rules.records import Award, Unit, UnitKind
from gateway.registry.rules.unit_history import UnitHistory, mean_price
from gateway.settlement.rules import money
from gateway.settlement.rules.lines import Line, differences, total_eur, totals_by_provider
from gateway.settlement.rules.statements import SettlementPeriod, deadlines
from tests.support.files.formulas import reproduced

TERMS, MONTHLY, YEAR = (
    SettlementSettings(),
    SettlementSettings(bill_penalties_monthly=True),
    madrid_year(2027),
)


def on(month, day, hour=0):
    return datetime(2027, month, day, hour, tzinfo=MADRID)


def award(kw=2000, price="20000", period=YEAR):
    return Award(Decimal(kw), Decimal(price), period)


def version(*awards, provider="P", start=ALWAYS.start, end=ALWAYS.end):
    return Period(start, end), Unit("U", provider, UnitKind.DEMAND, awards)


def pay(month, *versions):
    lines = pay_and_penalties.monthly_pay(
        UnitHistory("U", versions), SettlementPeriod(2027, month).span
    )
    return [(line.provider, str(line.amount_eur)) for line in lines]


def penalties(failed, *awards, terms=TERMS):
    history = UnitHistory("U", [version(*awards or [award()])])
    return pay_and_penalties.activation_penalties(history, failed, terms)


def penalty(failed, *awards):
    (line,) = penalties(failed, *awards).lines
    return line


def amounts(lines):
    return [(line.concept, str(line.amount_eur)) for line in lines]


def failed_in(*months):
    return [FailedOrder(month, month, on(month, 1), True) for month in months]


@pytest.mark.parametrize("month", [1, 2, 3, 10])
def test_two_mw_at_20000_earn_the_same_in_any_month(month):
    assert pay(month, version(award())) == [("P", "3333.33")]


def test_each_award_is_rounded_by_itself_and_half_a_cent_goes_up():
    # 1 MW at 12,000.06 is 1,000.005 a month.
    twice = version(award(1000, "12000.06"), award(1000, "12000.06"))
    assert pay(1, twice) == [("P", "1000.01")] * 2
    assert money.to_cents(Fraction(-1, 200)) == Decimal("-0.01")
    assert str(money.to_cents(Fraction(-1, 201))) == "0.00"


def test_pay_stops_pro_rata_by_elapsed_time():
    # March has 743 hours, of which 240 are before the 11th: 3,333.33... x 240 / 743.
    stopped = version(award(), end=on(3, 11)), version(start=on(3, 11))
    assert (pay(3, *stopped), pay(4, *stopped)) == ([("P", "1076.72")], [])


def test_a_month_is_billed_whole_to_whoever_holds_the_unit_on_its_last_day():
    sold = version(award(), end=on(1, 31, 12)), version(award(), provider="Q", start=on(1, 31, 12))
    assert pay(1, *sold) == [("Q", "3333.33")]
    sold = version(award(), end=on(2, 1)), version(award(), provider="Q", start=on(2, 1))
    assert pay(1, *sold) == [("P", "3333.33")]


@pytest.mark.parametrize(
    ("months", "expected"),
    [
        ([4], ("OPINCSCAP2", "-4000.00", [4])),
        ([4, 3], ("OPINCSCAP3", "-12000.00", [3, 4])),
        ([4, 3, 2], ("OPINCSCAP4", "-48000.00", [2, 3, 4])),
        ([4, 3, 2, 1], ("OPINCSCAP4", "-48000.00", [1, 2, 3])),
    ],
)
def test_only_the_latest_of_three_failures_is_owed(months, expected):
    line = penalty(failed_in(*months))
    assert (line.concept, str(line.amount_eur), line.orders) == expected


def test_the_latest_failure_is_priced_on_its_own_day():
    # From March the unit holds 1 MW: 3/12 x 20,000 x 1.2.
    awards = award(1000), award(1000, period=Period(YEAR.start, on(3, 1)))
    assert str(penalty(failed_in(2, 4), *awards).amount_eur) == "-6000.00"


def test_billed_monthly_a_further_failure_refunds_the_one_before():
    found = penalties(failed_in(1, 3, 5, 7), terms=MONTHLY).final
    assert {str(month): amounts(lines) for month, lines in found.items()} == {
        "2027-01": [("OPINCSCAP2", "-4000.00")],
        "2027-03": [("OPINCSCAP2", "4000.00"), ("OPINCSCAP3", "-12000.00")],
        "2027-05": [("OPINCSCAP3", "12000.00"), ("OPINCSCAP4", "-48000.00")],
        "2027-07": [],
    }


def test_a_provisional_failure_would_add_only_the_rise():
    found = penalties([*failed_in(2), FailedOrder(9, 9, on(1, 12), False)])
    assert amounts(found.lines) == [("OPINCSCAP2", "-4000.00")]
    assert amounts(found.provisional) == [("OPINCSCAP2", "4000.00"), ("OPINCSCAP3", "-12000.00")]


def test_an_activation_counts_once_and_is_final_if_any_of_its_shifts_is():
    failed = [
        FailedOrder(1, 1, on(1, 12, 18), False),
        FailedOrder(2, 2, on(2, 2, 18), True),
        FailedOrder(3, 2, on(2, 2, 20), True),
        FailedOrder(4, 2, on(2, 2, 22), False),
    ]
    found = pay_and_penalties.failures(failed)
    assert [(each.orders, each.is_final) for each in found] == [([2, 3], True), ([1], False)]


def test_several_awards_are_priced_at_their_mean_by_power():
    # 1 MW at 10,000 and 2 MW at 25,000 earn 60,000 a year. A twelfth of that, times 1.2.
    found = penalty(failed_in(1), award(1000, "10000"), award(2000, "25000"))
    assert str(found.amount_eur) == "-6000.00"


def test_half_a_cent_comes_out_of_a_mean_price_that_has_no_end():
    # They earn 60,000.25 a year, at a mean price of 20,000.08333... A tenth of it is 6,000.025.
    found = penalty(failed_in(1), award(1000, "10000.15"), award(2000, "25000.05"))
    assert found.amount_eur == reproduced(asdict(found)) == Decimal("-6000.03")


@given(
    st.lists(st.tuples(st.integers(1000, 9000), st.decimals(1, 90_000, places=2)), min_size=1),
    st.integers(1, 31 * 24 * 3600 - 3601),
    st.fractions(0, 999, max_denominator=10**6),
    st.fractions(0, 1, max_denominator=876),
)
def test_each_lines_formula_and_inputs_give_its_amount(terms, seconds, available_kw, share):
    held = Period(YEAR.start, on(3, 1) + timedelta(seconds=seconds))
    awards = [award(kw, price, held) for kw, price in terms]
    history = UnitHistory("U", [version(*awards)])
    found = Availability("U", Fraction(3001, 3), mean_price(awards), share, available_kw, 9, 9, ())
    lines = [
        *pay_and_penalties.monthly_pay(history, SettlementPeriod(2027, 3).span),
        *penalties(failed_in(1, 2), *awards, terms=MONTHLY).lines,
        pay_and_penalties.availability_penalty(found, "P", TERMS),
    ]
    assert [reproduced(asdict(line)) for line in lines] == [line.amount_eur for line in lines]


@pytest.mark.parametrize(
    ("available_kw", "share", "expected"),
    [
        (1800, 1, "-4800.00"),
        (1800, "1/2", "-2400.00"),
        (1999, 1, "-24.00"),
        (2000, 1, None),
        (None, 1, None),
    ],
)
def test_the_availability_penalty(available_kw, share, expected):
    known = available_kw and Fraction(available_kw)
    found = Availability("U", Fraction(2000), Fraction(20000), Fraction(share), known, 9, 9, ())
    line = pay_and_penalties.availability_penalty(found, "P", TERMS)
    assert (line and str(line.amount_eur)) == expected


@pytest.mark.parametrize(
    ("period", "days", "expected"),
    [
        # February 2027 starts on a Monday and has no holiday.
        ("2027-01", WorkingDays(), [(2, 19), (2, 24), (2, 26), (3, 2)]),
        ("2027-01", WorkingDays(frozenset({date(2027, 2, 1)})), [(2, 22), (2, 25), (3, 1), (3, 3)]),
        # November 2027 loses the 1st, and the city's 9th.
        ("2027-10", WorkingDays(), [(11, 23), (11, 26), (11, 30), (12, 2)]),
        # December loses the 6th, 8th, 24th and 31st; the 25th is a Saturday.
        ("2027-11", WorkingDays(), [(12, 23), (12, 29), (1, 3), (1, 5)]),
        ("2026", WorkingDays(), [(1, 25), (1, 28), (2, 1), (2, 3)]),
    ],
)
def test_deadlines_fall_at_three_on_working_days(period, days, expected):
    due = deadlines(SettlementPeriod.parse(period), days, TERMS)
    times = [at.astimezone(MADRID) for at in (due.advance_by, due.claims_until, due.close_by)]
    assert [(day.month, day.day) for day in (*times, due.payment_on)] == expected
    assert {at.hour for at in times} == {15}


def test_a_late_advance_leaves_claims_their_three_days():
    due = deadlines(SettlementPeriod(2027, 1), WorkingDays(), TERMS, on(3, 4, 9))
    assert (due.advance_by, due.claims_until) == (on(2, 19, 15), on(3, 9, 15))


LINES = st.lists(
    st.builds(
        Line,
        st.sampled_from("PQ"),
        st.sampled_from("UV"),
        st.sampled_from(pay_and_penalties.Concept),
        st.just("capacity"),
        st.decimals(-(10**6), 10**6, places=2),
    ),
    max_size=8,
)


def by_key(lines):
    sums = {}
    for line in lines:
        key = line.provider, line.unit, line.concept
        sums[key] = sums.get(key, 0) + line.amount_eur
    return {key: amount for key, amount in sums.items() if amount}


@given(LINES)
def test_lines_add_up_to_their_totals(lines):
    cents = sum(int(line.amount_eur * 100) for line in lines)
    assert total_eur(lines) * 100 == cents == sum(totals_by_provider(lines).values()) * 100


@given(LINES, st.lists(LINES, min_size=1, max_size=4))
def test_a_closed_statement_and_its_resettlements_equal_a_fresh_calculation(closed, later):
    billed = closed
    for fresh in later:
        billed = billed + differences(billed, fresh)
        assert by_key(billed) == by_key(fresh)
        assert differences(billed, fresh) == []


@given(st.lists(st.integers(1, 743), unique=True, max_size=5), st.integers(1000, 10**6))
def test_storing_a_unit_again_never_changes_its_pay(hours, kw):
    edges = [ALWAYS.start, *(YEAR.start + timedelta(hours=h) for h in sorted(hours)), ALWAYS.end]
    versions = [version(award(kw), start=a, end=b) for a, b in pairwise(edges)]
    assert pay(1, *versions) == pay(1, version(award(kw)))


@pytest.mark.parametrize("day", [date(2026, 11, 2), date(2026, 12, 7), date(2027, 3, 19)])
def test_madrids_moved_holidays_are_no_working_days(day):
    assert day not in WorkingDays()
