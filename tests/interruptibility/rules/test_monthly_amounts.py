"""PO 14.11's annex. The figures are those of `conducts`."""

from dataclasses import asdict, replace
from decimal import Decimal

import pytest

from gateway.core.periods import HOUR, Period
from gateway.interruptibility.contracts.rules.contracts import Blocks
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.indices.rules.indices import Index, Outcome
from gateway.interruptibility.settlement.rules import monthly_amounts
from gateway.interruptibility.settlement.rules.conduct import Ground, InformationBreach
from gateway.interruptibility.settlement.rules.prices import (
    OptionFactor,
    PriceKind,
    Prices,
    by_hour,
)
from gateway.orders.rules.duties import Option
from gateway.settlement.rules.lines import total_eur
from tests.capacity.cases import outcome
from tests.interruptibility.rules.conducts import (
    LARGE,
    PRICES,
    SMALL,
    YEAR,
    conduct,
    contract,
    evening,
    failed,
    finding,
    month,
    order,
    relay,
)
from tests.support.files.formulas import reproduced

UNAVAILABLE = finding(Index.AVAILABILITY, Product.LARGE)
OFF_PEAK_SHORT = finding(Index.PERIOD_6, Product.LARGE)
SMALL_UNAVAILABLE = finding(Index.AVAILABILITY, Product.SMALL)
SMALL_OFF_PEAK_SHORT = finding(Index.PERIOD_6, Product.SMALL)
SILENT = finding(Index.COMMUNICATIONS)


def billed(done, number, prices=PRICES):
    lines = monthly_amounts.lines(done, prices, month(number), "P")
    assert [reproduced(asdict(line)) for line in lines] == [line.amount_eur for line in lines]
    return [(line.concept, line.amount_eur) for line in lines]


def over_the_year(done):
    return total_eur(
        x for m in done.contract.months for x in monthly_amounts.lines(done, PRICES, m, "P")
    )


def test_fixed_pay_adds_each_auctions_blocks_and_is_rounded_once():
    auctions = [Blocks(Product.SMALL, 1, Decimal(price)) for price in (100_001, 90_001)]
    # (5 x 100,001 + 5 x 90,001) / 12 = 79,167.50; apart they would be 41,667.08 and 37,500.42.
    assert billed(conduct(*auctions, LARGE), 2) == [
        ("DCF", Decimal("79167.50")),
        ("DCF", 1_500_000),
    ]
    # 40 x 200,000 / 12
    assert billed(conduct(LARGE, preset=PresetName.LAST_TEXT), 2) == [("DCF", Decimal("666666.67"))]


def test_an_order_pays_both_products_in_its_own_month():
    done = conduct(SMALL, LARGE, orders=[3])
    assert billed(done, 3) == [("DCF", 100_000), ("DCV", 800), ("DCF", 1_500_000), ("DCV", 7200)]
    assert billed(done, 4) == [("DCF", 100_000), ("DCF", 1_500_000)]


@pytest.mark.parametrize(
    ("preset", "day_ahead", "expected"),
    [
        # 10 MW for 20 minutes at 0.8 x 100, and for 30 minutes at 0.8 x 150.
        pytest.param("2016", 50, "866.67", id="10 x (80/3 + 120/2)"),
        pytest.param("last", 50, "450.00", id="10 x (30/3 + 70/2)"),
        pytest.param("last", 79, "208.33", id="10 x (1/3 + 41/2)"),
        pytest.param("last", 81, "195.00", id="one hour floored: 10 x 39/2"),
        pytest.param("last", 121, "0.00", id="both floored"),
        pytest.param("last", -10, "950.00", id="10 x (90/3 + 130/2)"),
    ],
)
def test_each_hour_of_an_order_has_its_own_price(preset, day_ahead, expected):
    hours = {evening(1): 100, evening(1, 60): 150}
    given = {(PriceKind.REFERENCE, at): Decimal(price) for at, price in hours.items()}
    given |= {(PriceKind.DAY_AHEAD, at): Decimal(day_ahead) for at in hours}
    done = conduct(orders=[order(1, 40, 90)], preset=PresetName(preset))
    assert billed(done, 1, replace(PRICES, eur_per_mwh=given))[1] == ("DCV", Decimal(expected))


def test_the_last_k_given_for_an_option_holds():
    later = [OptionFactor(YEAR, Option.B, Decimal("0.5")), OptionFactor(YEAR, Option.A, Decimal(2))]
    prices = replace(PRICES, factors=[*PRICES.factors, *later])
    assert billed(conduct(orders=[1]), 1, prices)[1] == ("DCV", 500)  # 10 x 1 x 0.5 x 100


def test_a_missing_price_is_asked_for_and_never_taken_as_zero():
    done = conduct(orders=[order(1, 30, 90, Option.A)], preset=PresetName.LAST_TEXT)
    assert billed(done, 1) == [("DCF", 100_000)]
    gaps = monthly_amounts.gaps(done, PRICES, month(1))
    assert gaps.factors == ["A"]
    assert gaps.prices == [
        ("day_ahead", evening(1)),
        ("reference", evening(1, 60)),
        ("day_ahead", evening(1, 60)),
    ]
    assert (
        monthly_amounts.gaps(replace(done, failures=[failed(1)]), Prices(), month(1))
        == monthly_amounts.Gaps()
    )


def test_the_periods_indices_are_asked_for_only_in_its_last_month():
    unknown = finding(Index.COMMUNICATIONS, outcome=Outcome.UNKNOWN, final=False)
    done = conduct(months={2: [unknown]}, delivery=[unknown])
    assert [n for n in range(1, 13) if monthly_amounts.gaps(done, PRICES, month(n)).findings] == [
        2,
        12,
    ]
    assert over_the_year(done) == 1_200_000


def test_a_first_failure_costs_its_formula_and_the_orders_pay():
    blocks = Blocks(Product.SMALL, 2, Decimal(100_000))
    done = conduct(blocks, orders=[3], failures=[failed(3, pd_kw=5000, periods=3)])
    # 3.125% x 1.25^2 x 1.25^3 x 1,000,000
    assert billed(done, 3)[1:] == [("DCV", 0), ("OPIEO1", Decimal("-95367.43"))]
    assert billed(done, 4) == [("DCF", Decimal("83333.33"))]
    assert done.exclusion is None


def test_a_short_delivery_period_is_penalised_on_its_own_months():
    five_months = contract(delivery=Period(month(1).start, month(5).end))
    done = replace(conduct(failures=[failed(3)]), contract=five_months)
    assert billed(done, 3)[1] == ("OPIEO1", -125_000)  # 500,000 / 4


def test_a_second_failure_takes_back_all_and_excludes():
    done = conduct(orders=[1, 3, 8], failures=[failed(3), failed(8), failed(9)])
    assert billed(done, 3)[-1] == ("OPIEO1", -300_000)
    # August to December are credited at once. 1,200,000 - 300,000 + January's 800.
    assert billed(done, 8) == [("DCF", 0), ("DCV", 0), ("DCF", 500_000), ("OPIEO2", -900_800)]
    assert billed(done, 9) == [("DCF", 0)]
    assert (done.exclusion.month, done.exclusion.ground) == (month(8), Ground.SECOND_FAILURE)
    assert over_the_year(done) == 0


@pytest.mark.parametrize(
    ("pd_kw", "second", "in_all"),
    [
        pytest.param(13_880, -12_770, 0, id="1,200,000 - 300,000 x 1.99^2 + 800"),
        pytest.param(14_000, -800, 0, id="OPIEO1 is the whole DCF"),
        pytest.param(14_120, -800, -12_030, id="it is more: 300,000 x 2.01^2"),
    ],
)
def test_a_second_failure_gives_back_none_of_the_first(pd_kw, second, in_all):
    done = conduct(orders=[1], failures=[failed(3, pd_kw), failed(8)])
    assert billed(done, 8)[-1] == ("OPIEO2", second)
    assert over_the_year(done) == in_all


def test_a_forfeited_month_is_not_taken_back_again():
    done = conduct(failures=[failed(3), failed(8)], months={2: [SILENT]})
    assert billed(done, 8)[-1] == ("OPIEO2", -800_000)  # 11 x 100,000 - 300,000
    assert over_the_year(done) == 0


def test_two_orders_in_a_row_are_two_failures():
    done = conduct(failures=[failed(3), replace(failed(3), order_id=30, at=evening(3, 60))])
    *_, first, _, second = monthly_amounts.lines(done, PRICES, month(3), "P")
    assert (first.concept, first.amount_eur, first.orders) == ("OPIEO1", -300_000, [3])
    assert (second.concept, second.amount_eur, second.orders) == ("OPIEO2", -900_000, [30])
    assert over_the_year(done) == 0


def test_an_order_that_an_operator_voids_is_not_paid():
    done = conduct(orders=[replace(order(1), is_void=True)])
    assert billed(done, 1) == [("DCF", 100_000), ("DCV", 0)]
    assert monthly_amounts.gaps(done, Prices(), month(1)) == monthly_amounts.Gaps()


@pytest.mark.parametrize(("pd_kw", "waiting"), [(2001, [3]), (2000, [])])
def test_an_unknown_pa_is_asked_for_where_it_sets_the_penalty(pd_kw, waiting):
    both = [failed(3, pd_kw), failed(8, pd_kw)]
    done = conduct(failures=[replace(f, figures=replace(f.figures, pa_kw=None)) for f in both])
    assert [
        n for n in range(1, 13) if monthly_amounts.gaps(done, PRICES, month(n)).lacks_pa
    ] == waiting
    assert not monthly_amounts.gaps(conduct(failures=both), PRICES, month(3)).lacks_pa


@pytest.mark.parametrize(
    ("failures", "in_march", "in_may", "ground"),
    [
        # 120% of 1,200,000 is 1,440,000, and the two together never cost more.
        ([relay(3)], ("OPRL", -1_440_000), [("DCF", 100_000)], None),
        ([relay(3), relay(5)], ("OPRL", -1_440_000), [("DCF", 0)], "second_relay_failure"),
        (
            [relay(3), failed(5)],
            ("OPRL", -1_440_000),
            [("DCF", 0), ("OPIEO1", 0)],
            "relay_and_order",
        ),
        (
            [failed(3), relay(5)],
            ("OPIEO1", -300_000),
            [("DCF", 0), ("OPRL", -1_140_000)],
            "relay_and_order",
        ),
    ],
)
def test_the_relay(failures, in_march, in_may, ground):
    done = conduct(failures=failures)
    assert billed(done, 3) == [("DCF", 100_000), in_march]
    assert billed(done, 5) == in_may
    assert (done.exclusion and done.exclusion.ground) == ground


@pytest.mark.parametrize(
    ("missed", "small", "large"),
    [
        (UNAVAILABLE, 100_000, 0),
        (OFF_PEAK_SHORT, 100_000, 0),
        (SILENT, 0, 0),
        (replace(SILENT, is_final=False), 0, 0),  # late readings would be a resettlement
        (finding(Index.PROGRAMME_PRESENCE), 0, 0),
        (finding(Index.PROGRAMME_PRECISION), 0, 0),
        (finding(Index.COMMUNICATIONS, outcome=Outcome.MET), 100_000, 1_500_000),
    ],
)
def test_a_missed_month_loses_its_fixed_pay_only(missed, small, large):
    done = conduct(SMALL, LARGE, orders=[2], months={2: [missed]})
    assert billed(done, 2) == [("DCF", small), ("DCV", 800), ("DCF", large), ("DCV", 7200)]
    assert billed(done, 3) == [("DCF", 100_000), ("DCF", 1_500_000)]


def test_a_second_month_unavailable_takes_back_the_small_products_pay():
    done = conduct(SMALL, LARGE, orders=[1, 5], months={2: [UNAVAILABLE], 5: [UNAVAILABLE]})
    lost = [("DCF", 0), ("DCV", 0)] * 2
    assert billed(done, 5) == [*lost, ("OPD902", -400_800)]  # 4 x 100,000 + 800
    assert over_the_year(done) == 4_507_200  # January, March and April, and 7,200
    assert billed(replace(done, contract=contract(LARGE)), 5) == lost[:2]
    # Another ground in the same month does not spare it.
    assert billed(replace(done, failures=[relay(4), relay(5)]), 5)[-1] == ("OPD902", -400_800)


def test_a_second_month_short_in_period_6_excludes_and_takes_nothing_back():
    done = conduct(SMALL, LARGE, months={2: [OFF_PEAK_SHORT], 5: [OFF_PEAK_SHORT]})
    assert over_the_year(done) == 4_900_000  # 4 x 100,000 + 3 x 1,500,000
    assert done.exclusion.ground is Ground.LARGE_PERIOD_6


def test_one_month_of_each_requirement_does_not_exclude():
    done = conduct(LARGE, months={2: [OFF_PEAK_SHORT], 5: [UNAVAILABLE], 6: [SILENT], 7: [SILENT]})
    assert (done.exclusion, over_the_year(done)) == (None, 12_000_000)  # 8 months


@pytest.mark.parametrize(
    ("delivery", "months", "expected"),
    [
        # The small product earns 1,200,800 in all, and the large one 18,007,200.
        ([], {}, []),
        ([SMALL_UNAVAILABLE], {}, [("OPD5", -1_200_800)]),
        ([SMALL_UNAVAILABLE], {2: [UNAVAILABLE]}, [("OPD5", -17_708_000)]),  # less one 1,500,000
        ([SMALL_OFF_PEAK_SHORT], {}, [("OPCP6", -1_200_800)]),
        ([SILENT], {}, [("OPDAC", -19_200_000)]),
        ([SILENT], {2: [SILENT]}, [("OPDAC", -17_600_000)]),
        (
            [SMALL_UNAVAILABLE, SMALL_OFF_PEAK_SHORT, SILENT],
            {},
            [("OPD5", -1_200_800), ("OPCP6", 0), ("OPDAC", -18_000_000)],
        ),
    ],
)
def test_the_last_month_bills_the_periods_requirements(delivery, months, expected):
    done = conduct(SMALL, LARGE, orders=[1], months=months, delivery=delivery)
    paid = [("DCF", 100_000), ("DCF", 1_500_000)]
    assert billed(done, 11) == paid
    assert billed(done, 12) == paid + expected


def test_withholding_information_loses_everything():
    done = conduct(SMALL, LARGE, orders=[1], breach=InformationBreach(evening(3), "No answer"))
    assert billed(done, 3)[-1] == ("OPINF", -3_208_000)  # 2 x 1,600,000 + 8,000
    assert over_the_year(done) == 0


def test_what_is_provisional_is_shown_and_not_billed():
    doubtful = finding(Index.PROGRAMME_PRECISION, final=False)
    done = conduct(orders=[3], failures=[failed(3, final=False)], months={2: [doubtful]})
    assert over_the_year(done) == 1_200_800
    assert monthly_amounts.gaps(done, PRICES, month(2)).findings == [doubtful]
    exposed = monthly_amounts.exposure(done, PRICES, month(3), "P")
    assert [(x.inputs["month"], x.concept, x.amount_eur) for x in exposed] == [
        ("2027-02", "DCF", -100_000),
        ("2027-03", "DCV", -800),
        ("2027-03", "OPIEO1", -300_000),
    ]


@pytest.mark.parametrize(
    ("spans", "code"),
    [
        ([(0, 120), (120, 180)], None),
        ([(0, 120), (60, 180)], "overlapping_periods"),
        ([(0, 90)], "not_aligned"),
        ([(0, 60 * 17_568)], None),
        ([(0, 60 * 17_569)], "too_many_hours"),
    ],
)
def test_prices_are_given_by_whole_hours(spans, code):
    first = month(1).start
    given = [(Period(*(first + n * HOUR / 60 for n in span)), Decimal(7)) for span in spans]
    with outcome(code):
        assert len(by_hour(given)) == spans[-1][1] // 60
