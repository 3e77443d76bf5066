from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import accumulate, pairwise
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MADRID
from gateway.market.rules import clock_auction, financing
from gateway.market.rules.auction import clear
from gateway.market.rules.bids import AuctionCall, Bid, Reason
from gateway.market.rules.curve import Point, Scenario, Study, required_curve
from gateway.market.rules.stress_hours import Risk, propose
from gateway.registry.rules.records import UnitKind
from gateway.registry.rules.tariffs import Tariff

TUESDAY = datetime.fromisoformat("2027-01-12T00:00+01:00")


def decimals(least, most, places=0):
    return st.integers(least, most).map(lambda n: Decimal(n).scaleb(-places))


def maybe(strategy):
    return st.none() | strategy


BIDS = st.lists(
    st.builds(
        partial(Bid),  # or Hypothesis would draw the fields that have defaults
        st.text("AB1", min_size=1, max_size=4),
        decimals(5, 300, 1),
        decimals(0, 8),
        st.sampled_from([TUESDAY, TUESDAY + HOUR]),
        unit=maybe(st.just("U")),
        kind=st.just(UnitKind.STORAGE),
        existing=st.booleans(),
        co2_t_per_year=decimals(0, 20),
        in_quota=st.booleans(),
        group=st.sampled_from("WXYZ"),
    ),
    min_size=4,
    max_size=20,
    unique_by=lambda bid: bid.id,
)
CURVES = st.lists(
    st.tuples(decimals(1, 150), decimals(0, 12)), min_size=1, max_size=4, unique_by=lambda p: p[0]
).map(
    lambda pairs: list(
        map(Point, sorted(mw for mw, _ in pairs), sorted((p for _, p in pairs), reverse=True))
    )
)
CALLS = st.builds(
    AuctionCall,
    max_price_eur_per_mw_year=maybe(decimals(6, 9)),
    reserve_price_eur_per_mw_year=maybe(decimals(0, 5)),
    quota_mw=maybe(decimals(0, 50)),
    emissions_cap_t_per_year=maybe(decimals(0, 60)),
    cost_eur=decimals(0, 10**6, 2),
    min_offered_percent=maybe(decimals(100, 200)),
    max_group_percent=maybe(decimals(30, 100)),
)


@given(BIDS, CURVES, CALLS, st.randoms())
def test_the_order_of_bids_never_matters(bids, curve, call, random):
    assert clear(random.sample(bids, len(bids)), curve, call) == clear(bids, curve, call)


@given(BIDS, CURVES, CALLS)
def test_awards_never_pass_the_curve_a_quota_or_a_cap(bids, curve, call):
    result = clear(bids, curve, call)
    won = result.awards
    assert sorted(b.id for b in [*won, *dict(result.lost)]) == sorted(b.id for b in bids)
    for bid, total in zip(won, accumulate(b.firm_mw for b in won), strict=True):
        price = bid.price_eur_per_mw_year
        assert total <= curve[-1].firm_mw
        assert price <= curve[0].price_eur_per_mw_year
        for a, b in pairwise(curve):
            if a.firm_mw <= total <= b.firm_mw:  # under the line from a to b, cross-multiplied
                assert price * (b.firm_mw - a.firm_mw) <= a.price_eur_per_mw_year * (
                    b.firm_mw - total
                ) + b.price_eur_per_mw_year * (total - a.firm_mw)
    for limit, figures in (
        (call.quota_mw, [sum(b.firm_mw for b in won if b.in_quota)]),
        (call.emissions_cap_t_per_year, [sum(b.co2_t_per_year for b in won)]),
        (call.max_price_eur_per_mw_year, [b.price_eur_per_mw_year for b in won]),
        (call.reserve_price_eur_per_mw_year, [b.price_eur_per_mw_year for b in won if b.existing]),
    ):
        assert limit is None or all(figure <= limit for figure in figures)
    if won:
        assert sum(result.cost_shares_eur) == call.cost_eur


def test_both_limits_of_article_15_8_hold_in_the_final_result():
    both_bound = 0
    for seed in range(1000):
        draw = Random(seed)
        bids = [
            Bid(
                f"B{n}",
                Decimal(draw.randint(1000, 40_000)).scaleb(-3),
                Decimal(draw.randint(1, 50)),
                in_quota=draw.random() < 0.2,
                group=draw.choice("AAAABBCDEF"),
            )
            for n in range(draw.randint(1, 40))
        ]
        curve = [Point(Decimal(50), Decimal(60)), Point(Decimal(draw.randint(60, 900)), Decimal(9))]
        ratio, share = Decimal(draw.randint(100, 250)), Decimal(draw.randint(20, 60))
        call = AuctionCall(quota_mw=Decimal(50), min_offered_percent=ratio, max_group_percent=share)
        result = clear(bids, curve, call)
        held = Counter()
        for bid in result.awards:
            held[bid.group] += bid.firm_mw
        assert 100 * sum(bid.firm_mw for bid in bids) >= ratio * held.total(), seed
        assert all(100 * mw <= share * held.total() for mw in held.values()), seed
        reasons = {reason for _, reason in result.lost}
        both_bound += bool(held) and {Reason.OVER_GROUP_SHARE, Reason.TOO_LITTLE_OFFERED} <= reasons
    assert both_bound > 50


@given(
    st.lists(
        st.builds(Scenario, st.lists(decimals(0, 5000, 1), max_size=12), decimals(1, 9)),
        min_size=1,
        max_size=3,
    ),
    decimals(200, 3000, 1),
    decimals(1, 30000),
    maybe(decimals(0, 50000)),
)
def test_the_curve_never_rises_and_follows_the_procedures_steps(scenarios, step_mw, voll, cap):
    study = Study(Decimal(1000), step_mw, voll, cap_eur_per_mw_year=cap)
    prices = [point.price_eur_per_mw_year for point, _ in required_curve(scenarios, study).steps]
    assert len(prices) >= 3
    assert prices == sorted(prices, reverse=True)
    eens = [
        sum(s.weight * max(0, mwh - n * step_mw) for s in scenarios for mwh in s.unserved_mwh)
        / sum(s.weight for s in scenarios)
        for n in range(len(prices) + 1)
    ]
    assert eens[-1] == 0
    for price, (before, after) in zip(prices, pairwise(eens), strict=True):
        worth = (before - after) * voll / step_mw
        assert abs(price - (worth if cap is None else min(worth, cap))) <= Decimal("0.005001")


@given(
    st.lists(
        st.tuples(
            decimals(1001, 3000, 3),
            st.dictionaries(st.sampled_from(Tariff), decimals(1, 10**10, 3), min_size=1),
        ),
        min_size=9,
        max_size=40,
    ),
    decimals(0, 10**11, 2),
)
def test_unit_prices_times_consumption_recover_the_cost(rows, cost_eur):
    hours = [
        (financing.Consumption(TUESDAY + n * HOUR, kwh), index)
        for n, (index, kwh) in enumerate(rows)
    ]
    prices = financing.unit_prices(cost_eur, hours)
    collected = sum(
        Fraction(kwh) * Fraction(prices[segment].price_eur_per_kwh)
        for hour, _ in hours
        for segment, kwh in hour.at_busbars().items()
    )
    assert abs(collected - Fraction(cost_eur)) < Fraction(1, 10_000)
    assert sum(price.cost_eur for price in prices.values()) == cost_eur


@given(st.randoms(use_true_random=True), decimals(50, 100, 1))
def test_stress_hours_keep_to_their_share_with_one_stretch_a_day(random, percent):
    first = datetime.fromisoformat("2027-10-21T22:00+00:00")  # past the day of 25 hours
    by_hour = {first + n * HOUR: Risk(random.randint(0, 99), 0) for n in range(400)}
    periods = [day.period for day in propose(by_hour, percent, OrderSettings())]
    assert percent * 4 <= sum(period.hours for period in periods) <= 40
    days = [
        {at.astimezone(MADRID).date() for at in (period.start, period.end - timedelta(seconds=1))}
        for period in periods
    ]
    assert [len(each) for each in days] == [1] * len(set().union(*days))


@given(
    st.lists(st.tuples(st.integers(1, 4), decimals(0, 120)), max_size=10),
    st.builds(clock_auction.Clock, st.integers(1, 15), decimals(1, 100), decimals(1, 30)),
    st.randoms(),
)
def test_the_clock_fills_what_it_can_and_pays_no_one_under_their_lowest(rows, clock, random):
    offers = [clock_auction.Offer(f"O{n}", *row) for n, row in enumerate(rows)]
    result = clock_auction.run(offers, clock)
    assert result == clock_auction.run(random.sample(offers, len(offers)), clock)
    at_opening = sum(n for n, lowest in rows if lowest <= clock.opening_price_eur_per_mw_year)
    assert sum(blocks for _, blocks in result.won) == min(clock.blocks, at_opening)
    winners = [offer for offer, blocks in result.won if blocks]
    assert all(o.lowest_price_eur_per_mw_year <= result.price_eur_per_mw_year for o in winners)
