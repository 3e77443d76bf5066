"""The curve, stress hours, firmness and flexibility."""

from datetime import UTC, datetime

import pytest

from gateway.core.periods import HOUR, MADRID

STUDY = ["--base-mw", 1000, "--step-mw", 100, "--voll", 1000]
UNSERVED = "hour,unserved_mwh\n"
STRETCHES = "start,end,margin_mw\n"
HISTORY = "start,end,technology,firm_mw,installed_mw\n"
ENERGY = "technology,year,mobilised_mwh,produced_mwh\n"


def points(result):
    return [(p["firm_mw"], float(p["price_eur_per_mw_year"])) for p in result["points"]]


def periods(result):
    return [(p["start"][5:13], p["hours"]) for p in result["periods"]]


def test_a_curve_has_three_points_at_least_and_may_be_shifted_and_capped(market):
    # Two hours short by 100 and 150: the first step saves 200 MWh, the second 50.
    flags = [*STUDY, "--shift-mw", 250, "--price-cap", 1500, "--out", "curve.csv"]
    result = market.json("curve", *flags, unserved=UNSERVED + "1,100\n2,150\n")
    assert points(result) == [(850, 1500), (950, 500), (1050, 0)]
    bids = "id,firm_mw,price_eur_per_mw_year\nA,900,1000\nB,1,1000"
    won = market.json("auction", "--curve", "curve.csv", bids=bids)["awards"]
    assert [award["id"] for award in won] == ["A"]


def test_scenarios_are_stepped_apart_and_then_weighed(market):
    # One year in four is short by 300: each step saves 25 MWh. Their mean, 75, would take one.
    table = "scenario,weight,hour,unserved_mwh\ndry,1,7,300\nwet,3,7,0\n"
    assert points(market.json("curve", *STUDY, unserved=table)) == [
        (mw, 250) for mw in (1100, 1200, 1300)
    ]
    twice = ["--unserved", "examples/market/unserved.csv"]  # its first step saves 340 MWh
    result = market.json("curve", *STUDY, *twice, unserved=UNSERVED + "1,0\n")
    assert points(result)[0] == (1100, 1700)


@pytest.mark.parametrize(
    "hours",
    [
        ("18", "4000"),
        ("2027-01-12T18:00+01:00", "2027-07-01T21:00+02:00"),
        ("13/01/2027 18:00", "14/01/2027 19:00"),
    ],
)
def test_only_the_hours_that_fall_short_may_be_listed(market, hours):
    result = market.json("curve", *STUDY, unserved=UNSERVED + "{},100\n{},50".format(*hours))
    assert points(result)[0] == (1100, 1500)
    assert "not listed were taken as fully served" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("rows", "flags", "expected"),
    [
        ("1,0\n2,5\n5,5", [], "Line 4: 2 hours are missing before this row, from hour 3."),
        ("1,5\n2,5\n1,5", [], "Line 4: The hour 1 is also on line 2"),
        ("1,5\n2,-5", [], "Line 3: In unserved_mwh, '-5' is below 0"),
        ("1,5\n2,", [], "Line 3: unserved_mwh is blank"),
        ("1,5\n2,5\nx,5", [], "Line 4: In hour, 'x' is not a number"),
        ("2027-01-12 18:15,5", [], "Line 2: 2027-01-12 18:15 is off"),
        ("1,5", ["--points", 2], "takes 3 to 10,000"),
        ("1,5", ["--step-mw", 0], "--step-mw: give a number above 0"),
        ("1,5", ["--shift-mw", 1001], "The shift is firm power that the base includes"),
    ],
)
def test_bad_unserved_energy_is_refused(market, rows, flags, expected):
    assert expected in market.error("curve", *STUDY, *flags, unserved=UNSERVED + rows)


def year_of(margin_mw, write=lambda n, at: n + 1):
    first = datetime(2026, 12, 31, 23, tzinfo=UTC)
    hours = [(first + n * HOUR).astimezone(MADRID) for n in range(8760)]
    return [f"{write(n, at)},{margin_mw(at)}" for n, at in enumerate(hours)]


@pytest.mark.parametrize(
    ("write", "flags"),
    [(lambda n, at: n + 1, ["--year", 2027]), (lambda n, at: f"{at:%d/%m/%Y %H:%M}", [])],
)
def test_a_year_of_numbered_or_local_hours(market, write, flags):
    # 18:00 and 20:00 each day, from December back: with the hour between, 146 days make 438.
    # The first of them is 8 August.
    def margin_mw(at):
        return 400 - at.timetuple().tm_yday if at.hour in (18, 20) else 999

    table = "\n".join(["hour,margin_mw", *year_of(margin_mw, write)])
    found = periods(market.json("stress-hours", *flags, margins=table))
    assert (len(found), found[0], found[-1]) == (146, ("08-08T18", 3), ("12-31T18", 3))
    assert {(start[-2:], hours) for start, hours in found} == {("18", 3)}


def test_scenarios_may_be_ranked_by_the_chance_of_falling_short(market):
    # January's mean is 500, but it is under 100 in one year of two. Later months are always 400.
    table = "scenario," + STRETCHES
    for scenario, january in (("a", 0), ("b", 1000)):
        table += (
            f"{scenario},2027-01-01,2027-02-01,{january}\n{scenario},2027-02-01,2028-01-01,400\n"
        )
    assert periods(market.json("stress-hours", margins=table))[0] == ("02-01T00", 24)
    result = market.json("stress-hours", "--minimum-mw", 100, "--percent", 10, margins=table)
    assert (periods(result)[0], result["hours"]) == (("01-01T00", 24), 876)


@pytest.mark.parametrize(
    ("rows", "flags", "expected"),
    [
        (
            "2027-01-01,2027-03-01,1\n2027-03-01 01:00,2028-01-01,1",
            [],
            "Line 3: An hour is missing before this row, from 2027-03-01T00:00+01:00.",
        ),
        ("2027-01-01,2027-12-31,1", [], "Line 2: 24 hours are missing after this row"),
        ("2027-01-01,2028-01-01,1\n2028-01-01,2028-01-02,1", [], "Line 3: The row is not within"),
        ("2027-01-01,2028-01-01,1\n2027-05-01,2027-05-02,1", [], "Line 3: The hour 2027-05-01T"),
        ("2027-01-01 00:30,2028-01-01,1", [], "Line 2: Each row must be whole hours"),
        ("2027-01-01,2028-01-01,1", ["--percent", "4.9"], "Give 5% to 10%"),
        ("2027-01-01,2028-01-01,1", ["--percent", "10.1"], "Give 5% to 10%"),
    ],
)
def test_bad_margins_are_refused(market, rows, flags, expected):
    assert expected in market.error("stress-hours", *flags, margins=STRETCHES + rows)


def test_numbered_hours_need_their_year(market):
    assert "Set the year option" in market.error("stress-hours", margins="hour,margin_mw\n1,5")


def test_firmness_takes_each_years_hours_and_each_months_closing_power(market):
    # With level margins, each year's first 438 hours are taken, all in January. Hydro gives 20%
    # in one year and 60% in the next. Wind gives 30 MW, and ends January with 300 installed.
    margins = STRETCHES + "2026-01-01,2027-01-01,9\n2027-01-01,2028-01-01,1"
    history = HISTORY + (
        "2026-01-01,2027-01-01,hydro,20,100\n2027-01-01,2028-01-01,hydro,60,100\n"
        "2027-01-01,2027-01-31,wind,30,100\n2027-01-31,2028-01-01,wind,30,300\n"
    )
    assert market.json("firmness", margins=margins, history=history)["technologies"] == [
        {"technology": "hydro", "coefficient": 0.4, "hours": 876},
        {"technology": "wind", "coefficient": 0.1, "hours": 438},
    ]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("2027-01-01,2027-07-01,wind,1,9", "Line 2: 4,417 hours of 'wind' are missing after"),
        ("2026-01-01,2027-01-01,wind,1,9", "Line 2: The row is not within 2027-01-01"),
        ("2027-01-01,2028-01-01,wind,10,9", "Line 2: firm_mw is more than installed_mw"),
    ],
)
def test_a_bad_history_is_refused(market, row, expected):
    margins = STRETCHES + "2027-01-01,2028-01-01,1"
    assert expected in market.error("firmness", margins=margins, history=HISTORY + row)


def test_published_coefficients_give_firm_power_rounded_down(market):
    known = "technology,coefficient\nwind,0.12349"
    head = "installation,technology,installed_mw,access_mw\n"
    result = market.json("firmness", coefficients=known, installations=head + "A,wind,10,9")
    assert result["installations"][0]["firm_mw"] == 1.234
    for rows, expected in (
        ("A,tidal,10,9", "Line 2: In technology, 'tidal' has no firmness coefficient"),
        ("A,wind,10,9\nA,wind,1,8", "Line 3: 'A' has another access_mw on line 2"),
    ):
        assert expected in market.error("firmness", coefficients=known, installations=head + rows)


def test_flexibility_is_unknown_without_production_and_must_be_above_the_threshold(market):
    rows = [f"coal,{y},0,0\ngas,{y},{5 if y > 2023 else 99},100" for y in range(2023, 2027)]
    result = market.json("flexibility", "--threshold", "0.05", energy=ENERGY + "\n".join(rows))
    found = [(t["coefficient"], t["above_threshold"]) for t in result["technologies"]]
    assert (result["auction_year"], found) == (2027, [(None, None), (0.05, False)])
    for rows, expected in (
        ("gas,2024,1,9\ngas,2026,1,9", "'gas' has no row for 2025"),
        ("gas,2024,1,9\ngas,2024,1,9", "Line 3: 'gas' in 2024 is also on line 2"),
    ):
        assert expected in market.error("flexibility", energy=ENERGY + rows)
