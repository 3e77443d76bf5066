from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.core.periods import ALWAYS, madrid_months, madrid_year
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.indices.rules import indices, tallies
from gateway.interruptibility.indices.rules.indices import Index
from gateway.interruptibility.indices.rules.tallies import Hour

YEAR = madrid_year(2027)
JANUARY, FEBRUARY, *_ = madrid_months(YEAR)
SMALL, LARGE = Product.SMALL, Product.LARGE


def contract(small=2, large=1):
    """Pmax is 2 MW, so the large product needs over 92 MW, and the small one 10 MW more."""
    counts = ((SMALL, small), (LARGE, large))
    blocks = tuple(Blocks(product, count, Decimal(1)) for product, count in counts if count)
    return Contract("C", "U", YEAR, PresetName.TEXT_OF_2016, blocks, Decimal(2000))


def hours(count, kwh=100_000, programme_kwh=100_000, **changes):
    kwh, programme_kwh = (None if x is None else Decimal(x) for x in (kwh, programme_kwh))
    good = Hour(False, True, kwh, True, programme_kwh, communications=True)
    return [good._replace(**changes)] * count


def coming(count, **changes):
    return hours(count, None, has_ended=False, communications=None, **changes)


def judge(*months, held=None, now=YEAR.end, mendable_from=ALWAYS.start):
    """The site is contracted at 110 MW, so an unknown hour may hide up to 330 MWh."""
    held = held or contract()
    levels = tallies.levels(held, [Decimal(110_000)])
    added = {m: tallies.tally(own, levels) for m, own in zip(held.months, months, strict=False)}
    return indices.findings(held, added, levels.most_kw, now, mendable_from)


def monthly(index, month, **options):
    (found,) = (f for f in judge(month, **options).months[JANUARY] if f.index is index)
    return found


def whole(index, *months, **options):
    (found,) = (f for f in judge(*months, **options).delivery if f.index is index)
    return found


@pytest.mark.parametrize(
    ("above", "not_above", "outcome"),
    [(91, 9, "met"), (90, 10, "missed"), (678, 66, "met"), (677, 67, "missed")],  # 91% is 677.04
)
def test_the_large_product_must_be_above_its_level_in_91_percent(above, not_above, outcome):
    found = monthly(Index.AVAILABILITY, hours(above, "92000.001") + hours(not_above, 92_000))
    assert (found.outcome, found.is_final) == (outcome, True)
    assert found.value == Fraction(100 * above, above + not_above)


@pytest.mark.parametrize(
    ("large", "high_kwh", "outcome"),
    [
        (0, "14000.001", "met"),
        (0, "14000", "missed"),  # (10,000 + 14,000) / 2 - 2,000 is exactly the 10 MW awarded
        (1, "194000.001", "met"),
        (1, "194000", "missed"),  # (10,000 + 194,000) / 2 - 2,000 - 90,000, likewise
    ],
)
def test_the_small_products_mean_must_be_above_its_award(large, high_kwh, outcome):
    months = hours(5, 10_000), hours(5, high_kwh)
    found = whole(Index.AVAILABILITY, *months, held=contract(large=large))
    assert (found.outcome, found.threshold) == (outcome, 10_000)
    assert found.value == (10_000 if outcome == "missed" else Fraction("10000.0005"))


@pytest.mark.parametrize(
    ("find", "inside", "outside", "outcome"),
    [
        (monthly, "50", 50, "met"),
        (monthly, "49.999", 50, "missed"),
        (whole, "55", 45, "met"),
        (whole, "54.999", 45, "missed"),
    ],
)
def test_the_share_in_period_6_may_equal_its_threshold(find, inside, outside, outcome):
    month = hours(1, inside, in_period_6=True) + hours(1, outside)
    assert find(Index.PERIOD_6, month).outcome == outcome


@pytest.mark.parametrize(
    ("find", "down", "outcome"),
    [(monthly, 71, "met"), (monthly, 72, "missed"), (whole, 35, "met"), (whole, 36, "missed")],
)
def test_communications_must_be_above_their_threshold(find, down, outcome):
    # Of 720 hours, 10% is 72 and 5% is 36.
    month = hours(720 - down) + hours(down, communications=False)
    assert find(Index.COMMUNICATIONS, month).outcome == outcome


@pytest.mark.parametrize(("absent", "outcome"), [(36, "met"), (37, "missed")])
def test_programmes_must_cover_95_percent_of_the_hours(absent, outcome):
    month = hours(720 - absent) + hours(absent, programme_kwh=None)
    assert monthly(Index.PROGRAMME_PRESENCE, month).outcome == outcome


@pytest.mark.parametrize(("over", "outcome"), [("120", "met"), ("120.001", "missed")])
def test_errors_either_way_add_up_to_a_quarter_of_the_programme(over, outcome):
    # 30 under and 20 over are 50 of 200. The hour with no programme is not compared.
    month = hours(1, 70, 100) + hours(1, over, 100) + hours(1, 900, None)
    found = monthly(Index.PROGRAMME_PRECISION, month)
    assert found.outcome == outcome
    assert found.value == (75 if outcome == "met" else Fraction("74.9995"))


@pytest.mark.parametrize(("kwh", "outcome"), [(0, "met"), (1, "missed")])
def test_a_programme_of_nothing_allows_no_error(kwh, outcome):
    found = monthly(Index.PROGRAMME_PRECISION, hours(3, kwh, 0))
    assert (found.outcome, found.value) == (outcome, None)


def test_each_product_brings_its_own_requirements():
    def listed(**counts):
        found = judge(hours(1), hours(1), held=contract(**counts), now=JANUARY.start)
        assert list(found.months) == [JANUARY]  # February has not begun
        return [
            [f.index for f in each if f.product]
            for each in (*found.months.values(), found.delivery)
        ]

    assert listed(large=0) == [[], ["availability", "period_6"]]
    assert listed(small=0) == [["availability", "period_6"], []]


def test_hours_left_out_count_only_for_the_provider_and_in_period_6s_share():
    month = [
        *hours(2, 103_000, in_period_6=True),
        *hours(1, 2000, is_left_out=True),
        *hours(1, 2000, None, is_left_out=True, communications=False),
    ]
    found = judge(month)
    assert {f.index: (f.value, f.outlook.known_hours) for f in found.months[JANUARY]} == {
        "availability": (100, 2),
        "period_6": (Fraction(100 * 206, 210), 4),
        "communications": (100, 3),
        "programme_presence": (100, 3),
        "programme_precision": (97, 2),
    }
    assert found.delivery[0].value == 11_000  # 103 MW less 92


def test_an_excused_hour_counts_only_if_it_had_communications():
    month = hours(8) + hours(1, is_excused=True) + hours(5, is_excused=True, communications=False)
    assert monthly(Index.COMMUNICATIONS, month + hours(1, communications=False)).value == 90


@pytest.mark.parametrize(
    ("good", "bad", "outcome"),
    [(91, 0, "met"), (90, 0, "unknown"), (0, 9, "unknown"), (0, 10, "missed"), (0, 0, "unknown")],
)
def test_unknown_hours_decide_nothing(good, bad, outcome):
    month = hours(good) + hours(bad, 0) + hours(100 - good - bad, None)
    found = monthly(Index.AVAILABILITY, month)
    assert (found.outcome, found.outlook.room_hours) == (outcome, 9 - bad)


@pytest.mark.parametrize(("inside", "outcome"), [("330000", "met"), ("329999", "unknown")])
def test_an_unknown_hour_may_hide_three_times_the_contracted_power(inside, outcome):
    month = hours(1, inside, in_period_6=True) + hours(1, None)
    assert monthly(Index.PERIOD_6, month).outcome == outcome


def test_an_outcome_is_final_once_fiscal_readings_alone_give_it():
    def found(fiscal):
        return monthly(Index.AVAILABILITY, hours(fiscal) + hours(100 - fiscal, is_fiscal=False))

    assert (found(90).outcome, found(90).is_final) == ("met", False)
    assert (found(91).outcome, found(91).is_final) == ("met", True)


def test_missed_communications_are_final_once_no_reading_can_mend_them():
    month = hours(10, communications=False)
    assert monthly(Index.COMMUNICATIONS, month, mendable_from=JANUARY.end).is_final
    sooner = JANUARY.end - timedelta(seconds=1)
    assert not monthly(Index.COMMUNICATIONS, month, mendable_from=sooner).is_final


def test_during_the_month_each_index_says_what_room_is_left():
    month = [
        *hours(16, 100_000),
        *hours(4, 50_000),
        *hours(5, 90_000, in_period_6=True),
        *coming(30),
        *coming(45, in_period_6=True, programme_kwh=None),
    ]
    found = judge(month)
    available, share, _, presence, precision = (f.outlook for f in found.months[JANUARY])
    assert (available.projected, available.room_hours, available.heading_for_miss) == (64, 0, True)
    # Both kinds of hour average 90 MW and number 50. So far 1,800 MWh are outside and 450 inside.
    assert (share.projected, share.room_kwh, share.heading_for_miss) == (50, -1_350_000, False)
    assert (presence.projected, presence.room_hours, presence.heading_for_miss) == (55, 5, True)
    # The errors are 4 x 50 + 5 x 10 = 250 MWh. A quarter of 55 programmed hours is 1,375.
    assert (precision.projected, precision.room_kwh) == (90, 1_125_000)
    # 100 hours at 102 MW are 10,200 MWh, of which 2,250 are drawn: 7,950 / 75 is 106.
    assert found.delivery[0].outlook.needed_kw == 106_000


_KWH = st.sampled_from([0, 80_000, 100_000, 330_000]).map(Decimal)
_ENDED = st.builds(
    Hour,
    in_period_6=st.booleans(),
    has_ended=st.just(True),
    kwh=_KWH,
    is_fiscal=st.just(True),
    programme_kwh=st.none() | _KWH,
    communications=st.booleans(),
    is_excused=st.booleans(),
    is_left_out=st.booleans(),
)


@settings(max_examples=150)
@given(st.lists(st.tuples(_ENDED, st.sampled_from(["known", "unknown", "coming"])), max_size=8))
def test_an_outcome_given_early_is_never_overturned_by_the_hours_that_were_open(drawn):
    def seen(hour, state):
        if state == "known":
            return hour
        hour = hour._replace(kwh=None, communications=None)
        return hour._replace(has_ended=False, programme_kwh=None) if state == "coming" else hour

    def outcomes(month):
        found = judge(month)
        return [f.outcome for f in (*found.months[JANUARY], *found.delivery)]

    early, late = outcomes([seen(*each) for each in drawn]), outcomes([hour for hour, _ in drawn])
    assert "unknown" not in late
    assert all(before in ("unknown", after) for before, after in zip(early, late, strict=True))


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        pytest.param(range(0, 3600, 60), True, id="every minute"),
        pytest.param(range(60, 3600, 60), True, id="from the first minute's end"),
        pytest.param([61, *range(120, 3600, 60)], False, id="61 s at the start"),
        pytest.param([*range(0, 3540, 60), 3539], False, id="61 s at the end"),
        pytest.param([0, 59, *range(120, 3600, 60)], False, id="61 s between two"),
        pytest.param([], False, id="silent"),
    ],
)
def test_an_hour_has_communications_with_no_gap_over_a_minute(seconds, expected):
    gap = tallies.longest_gap([second * 10**6 for second in seconds])
    assert tallies.has_communications(gap, contract().preset) is expected
