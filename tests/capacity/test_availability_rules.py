from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest

from gateway.capacity.availability.rules.availability import (
    Availability,
    Figure,
    Ledger,
    net_kw,
    unavailable_kw,
)
from gateway.capacity.availability.rules.projection import project
from gateway.core.periods import ALWAYS, HOUR, MADRID, MINUTE, Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.registry.rules.records import Award, Site, Unit, UnitKind
from gateway.registry.rules.tariffs import Tariff
from gateway.registry.rules.unit_history import UnitHistory
from gateway.schedules.rules.stress_year import StressYear
from gateway.schedules.rules.unavailabilities import Outage

YEAR = madrid_year(2027)
EVENING = datetime(2027, 1, 12, 17, tzinfo=UTC)  # 18:00 in Madrid, on a Tuesday


def minutes(first, last):
    return Period(EVENING + first * MINUTE, EVENING + last * MINUTE)


def award(kw=2000, price=20000, period=YEAR):
    return Award(Decimal(kw), Decimal(price), period)


def worked_out(kw, *, hours=4, awards=None, orders=(), kind="demand", passed=None, **terms):
    """`kw` is what each hour had: a number, None if unknown, or text if not known for good."""
    now = EVENING + (len(kw) if passed is None else passed) * HOUR
    year = StressYear.of(2027, [minutes(0, 60 * hours)], now)
    unit = Unit("U", "P", UnitKind(kind), tuple(awards or [award()]))
    ledger = Ledger(UnitHistory("U", [(ALWAYS, unit)]), year, orders)
    for n, value in enumerate(kw):
        if ledger.award_in(n):
            kwh = None if value is None else Fraction(value)
            ledger.add(Figure("U", range(n, n + 1), kwh, isinstance(value, int)))
    return ledger.availability(SettlementSettings(**terms))


def test_an_hour_counts_once_it_has_ended():
    def passed(now):
        return StressYear.of(2027, [minutes(0, 120)], now).passed

    ends = EVENING + HOUR
    assert [passed(t) for t in (ends - timedelta(seconds=1), ends, YEAR.end)] == [0, 1, 2]


def test_the_day_that_clocks_go_back_has_25_hours():
    day = Period(datetime(2027, 10, 31, tzinfo=MADRID), datetime(2027, 11, 1, tzinfo=MADRID))
    assert StressYear.of(2027, [day], YEAR.end).passed == 25


def test_hours_are_alike_until_they_turn_recent_or_to_come_or_an_order_starts_or_ends():
    year = StressYear.of(2027, [minutes(0, 60 * 60)], EVENING + 50 * HOUR)
    unit = UnitHistory("U", [(ALWAYS, Unit("U", "P", UnitKind.DEMAND, (award(),)))])
    ledger = Ledger(unit, year, [minutes(150, 270), minutes(1200, 1260)])
    assert [hours.start for hours in ledger.alike(range(60))] == [0, 2, 5, 10, 20, 21, 50]
    assert ledger.alike(range(3, 10)) == [range(3, 5), range(5, 10)]


def test_runs_end_at_gaps_and_at_their_longest():
    year = StressYear.of(2027, [minutes(0, 420), minutes(480, 720)], EVENING + 9 * HOUR)
    assert year.runs(4) == [range(4), range(4, 7), range(7, 11)]


@pytest.mark.parametrize(
    ("outages", "expected"),
    [
        pytest.param([], 0, id="none"),
        pytest.param([(-60, 120, None)], 10000, id="the whole unit"),
        pytest.param([(0, 20, 1000)], Fraction(1000, 3), id="a third of the hour"),
        pytest.param([(0, 60, 3000), (0, 60, 3000)], 3000, id="declared twice"),
        pytest.param([(0, 45, 2000), (30, 90, 6000)], 1000 + 3000, id="the larger of two"),
        pytest.param([(0, 30, 50000)], 5000, id="over the net power"),
        pytest.param([(-60, 0, None), (60, 90, None)], 0, id="on either side"),
    ],
)
def test_unavailability_is_pro_rata_and_never_counted_twice(outages, expected):
    standing = [Outage(1, minutes(a, b), kw and Decimal(kw)) for a, b, kw in outages]
    assert unavailable_kw(minutes(0, 60), Decimal(10000), standing) == expected


def test_net_power_is_what_the_sites_have_in_that_tariff_period():
    by_period = Site("A", Tariff.TD_6_1, tuple(map(Decimal, (100, 200, 300, 400, 500, 600))))
    sites = [by_period, Site("B", Tariff.TD_6_1, (Decimal(1000),))]
    assert [net_kw(sites, EVENING + n * HOUR) for n in (0, 4, 6)] == [1100, 1200, 1600]


@pytest.mark.parametrize(
    ("kw", "available_kw", "known", "is_final"),
    [
        pytest.param([1000, 2000, 2000, 2200], 1800, 4, True, id="all real"),
        pytest.param([1000, None, 2000, 2000], Fraction(5000, 3), 3, False, id="a hole"),
        pytest.param([1000, 2000, 2000, "2200"], 1800, 4, False, id="an estimate"),
        pytest.param([1000, 2000], 1500, 2, False, id="hours to come"),
        pytest.param([None] * 4, None, 0, False, id="nothing known"),
    ],
)
def test_the_mean_is_over_the_known_hours(kw, available_kw, known, is_final):
    found = worked_out(kw)
    assert (found.available_kw, found.known_hours) == (available_kw, known)
    assert (found.stress_hours, found.is_final) == (len(kw), is_final)


def test_ordered_hours_count_unless_the_setting_is_off():
    kw, orders = [3000, 1000, "1000", 2000], [minutes(105, 165)]  # it touches two hours
    counted = worked_out(kw, orders=orders)
    assert (counted.available_kw, counted.without_ordered_kw) == (1750, 2500)
    assert (counted.stress_hours, counted.ordered_hours, counted.is_final) == (4, 2, False)
    left_out = worked_out(kw, orders=orders, count_ordered_hours=False)
    assert (left_out.available_kw, left_out.with_ordered_kw) == (2500, 1750)
    assert (left_out.stress_hours, left_out.ordered_hours, left_out.is_final) == (2, 2, True)
    tested = worked_out(kw, orders=orders, kind="thermal", count_ordered_hours=False)
    assert tested.available_kw == 1750


def test_only_hours_with_an_award_count_each_with_its_own_power_and_price():
    awards = [award(2000, 20000, minutes(60, 180)), award(1000, 50000, minutes(120, 180))]
    found = worked_out([9000, 2000, 2400], awards=awards)
    # 2 MW and then 3 MW; (2 x 20,000 x 2 + 1 x 50,000) / 5 = 26,000.
    assert (found.firm_kw, found.price_eur_per_mw_year, found.available_kw) == (2500, 26000, 2200)
    assert (found.stress_hours, found.share_of_year) == (2, Fraction(2, 4))
    assert found.is_final  # the year's last stress hour is none of its business


@pytest.mark.parametrize(
    ("awards", "expected"),
    [
        pytest.param([award()], -2400, id="all year"),
        pytest.param([award(period=minutes(0, 240))], -2400, id="only in the stress hours"),
        pytest.param([award(period=minutes(0, 120))], -2400, id="it leaves after its short hours"),
        pytest.param([award(period=minutes(60, 240))], -1200, id="it joins after the first"),
    ],
)
def test_a_short_hour_costs_the_same_however_long_the_award(awards, expected):
    # 200 kW short in one of the year's four hours: 0.2 / 4 x 20,000 x 1.2 = 1,200 EUR.
    found = worked_out([1800, 1800, 2000, 2000], awards=awards)
    assert project(found, SettlementSettings()).penalty_eur == expected


def test_the_latest_40_hours_are_expected_to_go_on():
    assert worked_out([9000] * 10 + [1500] * 40, hours=100).expected_kw == 1500
    assert worked_out([9000] * 10 + [None] * 40, hours=100).expected_kw == 9000
    assert worked_out([5000, 5000, 0, 1000], kind="thermal", passed=2).expected_kw == 500


def projected(available_kw, expected_kw, passed=100, remaining=300, remaining_firm_kw=2000):
    def exact(kw):
        return None if kw is None else Fraction(kw)

    found = Availability(
        *("U", Fraction(2000), Fraction(20000), Fraction(1), exact(available_kw)),
        *(passed, passed, ("fiscal_readings",)),
        remaining_hours=remaining,
        remaining_firm_kw=Fraction(remaining_firm_kw),
        remaining_price_eur_per_mw_year=Fraction(20000),
        expected_kw=exact(expected_kw),
    )
    p = project(found, SettlementSettings())
    return p.warning, p.penalty_eur, p.needed_kw, p.projected_kw, p.projected_penalty_eur


# Each kW short costs 20 x 1.2 = 24 EUR.
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        pytest.param((2000, 2000), (None, 0, 2000, 2000, 0), id="exactly at firm power"),
        pytest.param((2300, 1900), (None, 0, 1900, 2000, 0), id="just enough in hand"),
        pytest.param((2300, 1896), ("heading_below", 0, 1900, 1997, -72), id="not enough"),
        pytest.param((1700, 2500), ("below", -7200, 2100, 2300, 0), id="recovering"),
        pytest.param((9000, 0), (None, 0, 0, 2250, 0), id="already safe"),
        pytest.param((1800, None, 400, 0), ("below", -4800, None, 1800, -4800), id="year over"),
        pytest.param((None, None), (None,) * 5, id="nothing known"),
        pytest.param((None, None, 0), (None, None, 2000, None, None), id="before the first"),
        pytest.param(
            (None, 1500, 0), ("heading_below", None, 2000, 1500, -12000), id="declared ahead"
        ),
        pytest.param(
            (2000, 2000, 100, 300, 3000),
            ("heading_below", 0, 3000, 2000, -18000),
            id="a larger award to come",
        ),
    ],
)
def test_the_projection(given, expected):
    assert projected(*given) == expected
