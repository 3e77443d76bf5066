from decimal import Decimal

import pytest

HEAD = "start,coverage_index,2.0TD_mwh,6.4TD_mwh"
FLAGS = ["--cost-eur", 2183, "--part-year"]
HOURS = f"{HEAD}\n2027-01-12 10:00,1.2,100,100\n2027-01-12 11:00,1.2,0,0.000\n"
SOUND = HOURS.replace("0,0.000", "100,100")


def prices(result):
    return [Decimal(price["price_eur_per_kwh"]) for price in result["prices"]]


def test_consumption_is_raised_to_busbars_with_its_k(market):
    # P1 loses 16.7% and 1.6%. With K = 1, each hour has 116.7 + 101.6 MWh: 2,183 / 436,600 kWh.
    result = market.json("financing", *FLAGS, hours=SOUND)
    assert [price["cost_eur"] for price in result["prices"]] == ["1167.00", "1016.00"]
    assert prices(result) == [Decimal("0.005")] * 2
    doubled = SOUND.replace("mwh\n", "mwh,k\n").replace("100\n", "100,2\n")
    result = market.json("financing", *FLAGS, hours=doubled)
    assert [price["busbar_kwh"] for price in result["prices"]] == [266_800, 206_400]


def test_the_balance_shows_rounded_prices_and_real_consumption(market):
    # 0.005 is published as 0.01. Really, 2.0TD draws 20 MWh, or 23.34 at busbars: 233.40 EUR.
    result = market.json("financing", *FLAGS, "--decimals", 2, hours=SOUND)
    assert (result["collected_eur"], result["balance_eur"]) == ("4366.00", "2183.00")
    actual = "start,2.0TD_mwh\n2027-01-13 10:00,10\n2027-01-13 11:00,10"
    result = market.json("financing", *FLAGS, "--decimals", 2, hours=SOUND, actual=actual)
    assert (result["collected_eur"], result["balance_eur"]) == ("233.40", "-1949.60")


def test_a_year_puts_the_cost_on_working_days_from_8_to_24(market):
    # 2027 has 261 weekdays, 6 of them holidays (1 and 6 January, 12 October, 1 November, 6 and 8
    # December). 255 days of 16 hours are 4,080 hours, of 1 MWh each.
    table = "hour,coverage_index,2.0TD_mwh\n" + "".join(f"{n},1.3,1\n" for n in range(8760))
    flags = ["--cost-eur", 4080, "--year", 2027, "--at-busbars"]
    assert prices(market.json("financing", *flags, hours=table)) == [Decimal("0.001")] * 2 + [0]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (SOUND.replace("11:00,1.2", "11:00,1"), "Line 3: In coverage_index, '1' is not above 1"),
        (SOUND.replace("10:00,1.2", "10:00,0.9"), "Line 2: In coverage_index, '0.9' is not above"),
        (
            SOUND + "2027-01-12 13:00,2,1,1",
            "Line 4: An hour is missing before this row, from 2027-",
        ),
        (SOUND + "2027-01-12 12:00,2,1,", "Line 4: 6.4TD_mwh is blank"),
        (SOUND.replace("6.4TD_mwh", "6.4TD"), "Line 1: The column '6.4TD' is unknown"),
        (SOUND.replace("01-12", "01-10"), "None of the hours is in a charged period"),
        (HOURS, "Nothing is consumed at 2027-01-12T11:00+01:00"),
    ],
)
def test_bad_hours_are_refused(market, table, expected):
    assert expected in market.error("financing", *FLAGS, hours=table)


def test_less_than_a_year_is_refused_unless_asked_for(market):
    assert "Line 3: The file has 2 hours" in market.error("financing", *FLAGS[:2], hours=SOUND)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["10:00,11:00,1", "12:00,13:00,1"], "T11:00+01:00 to 2027-01-12T12:00+01:00 is missing"),
        (["10:00,11:00,1", "11:00,12:00,x"], "A charge needs every row. Line 3"),
        (["08:00,09:00,1"], "6.4TD has no price in P2"),
    ],
)
def test_a_consumer_is_never_undercharged(market, rows, expected):
    meter = "date,start,end,kwh\n" + "".join(f"2027-01-12,{row}\n" for row in rows)
    flags = [*FLAGS, "--tariff", "6.4TD"]
    assert expected in market.error("financing", *flags, hours=SOUND, meter=meter)
