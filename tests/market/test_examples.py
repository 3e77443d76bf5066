"""Each command of the docs, run as it is written, against the figures worked by hand there."""

import re
import shlex
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest
from openpyxl import load_workbook

DOCS = "".join(
    page.read_text() for page in (Path(__file__).parents[2] / "docs/reference/market").iterdir()
)
COMMANDS = {
    words[2]: words[2:]
    for block in re.findall(r"```sh\n(.*?)```", DOCS, re.DOTALL)
    for words in [shlex.split(block.replace("\\\n", ""))]
}
PRICE = "price_eur_per_mw_year"


def picked(rows, *keys):
    return [tuple(row[key] for key in keys) for row in rows]


def test_curve(market):
    result = market.json(*COMMANDS["curve"])
    assert picked(result["points"], "firm_mw", PRICE, "eens_mwh", "lole_hours") == [
        (30100, "34000.00", 370, 3),
        (30200, "22000.00", 150, 2),
        (30300, "15000.00", 0, 0),
    ]
    assert (result["base_eens_mwh"], result["warnings"]) == (710, [])


def test_stress_hours(market):
    result = market.json(*COMMANDS["stress-hours"])
    assert (result["year"], result["hours"], result["percent"]) == (2027, 438, 5)
    assert picked(result["periods"], "hours", "filled_hours") == [(24, 0)] * 17 + [(20, 0), (10, 4)]
    lines = Path("stress-hours.csv").read_text().splitlines()
    assert [*lines[:2], *lines[-2:]] == [
        "start,end",
        "2027-01-11T00:00+01:00,2027-01-12T00:00+01:00",
        "2027-01-28T00:00+01:00,2027-01-28T20:00+01:00",
        "2027-07-15T13:00+02:00,2027-07-15T23:00+02:00",
    ]


def test_firmness(market):
    result = market.json(*COMMANDS["firmness"])
    assert picked(result["technologies"], "technology", "coefficient", "hours") == [
        ("battery", 0.6, 438),
        ("solar", 0.025, 438),
    ]
    assert picked(result["installations"], "installation", "derated_mw", "firm_mw") == [
        ("Field", 2.5, 2.5),
        ("Hybrid", 31, 25),
    ]


def test_flexibility(market):
    result = market.json(*COMMANDS["flexibility"])
    assert picked(result["technologies"], "technology", "coefficient", "above_threshold") == [
        ("combined cycle", 0.12, True),
        ("nuclear", 0.002, False),
    ]


def test_auction(market):
    result = market.json(*COMMANDS["auction"])
    assert picked(result["awards"], "id", "firm_mw", PRICE, "cost_share_eur") == [
        ("B1", 100, "15000", "5000.00"),
        ("B3", 40, "20000", "2000.00"),
        ("B4", 30, "28000", "1500.00"),
        ("B7", 50, "30000", "2500.00"),
    ]
    assert picked(result["lost"], "id", "reason") == [
        ("B2", "over_emissions_limit"),
        ("B6", "over_reserve_price"),
        ("B5", "over_quota"),
        ("B8", "crosses_curve"),
        ("B9", "past_curve"),
    ]
    totals = picked([result], "awarded_mw", "pay_eur_per_year", "cost_eur_per_mw")
    assert totals == [(220, "4640000.00", "50.00")]


def test_clock_auction(market):
    result = market.json(*COMMANDS["clock-auction"])
    assert picked(result["rounds"], PRICE, "offered_blocks", "left") == [
        ("100000", 8, None),
        ("90000", 7, "CEMENT"),
        ("80000", 7, None),
        ("70000", 3, "PAPER, ZINC"),
    ]
    assert picked(result["awards"], "id", "blocks") == [("STEEL", 3), ("ZINC", 2), ("PAPER", 1)]
    assert picked(result["lost"], "id", "reason") == [("PAPER", "outbid"), ("CEMENT", "left")]
    assert (result[PRICE], result["pay_eur_per_year"]) == ("80000", "2400000.00")


def test_financing(market):
    result = market.json(*COMMANDS["financing"])
    prices = {(p["tariff"], p["period"]): Decimal(p["price_eur_per_kwh"]) for p in result["prices"]}
    assert prices == {
        ("2.0TD", 1): Decimal("0.02"),
        ("2.0TD", 2): Decimal("0.00875"),
        ("2.0TD", 3): 0,
        ("6.1TD", 1): Decimal("0.02"),
        ("6.1TD", 2): Decimal("0.005"),
        ("6.1TD", 6): 0,
    }
    assert picked(result["charges"], "period", "amount_eur") == [(1, "21.34"), (2, "2.67")]
    assert (result["charge_eur"], result["balance_eur"]) == ("24.01", "500.00")


@pytest.mark.parametrize("command", sorted(COMMANDS))
def test_every_table_is_in_the_text_and_the_workbook_and_there_is_a_chart(market, command):
    tables = {k: v for k, v in market.json(*COMMANDS[command]).items() if isinstance(v, list)}
    del tables["warnings"]
    text = market.run(*COMMANDS[command], "--xlsx", "all.xlsx", "--chart", "chart.html").out
    assert max(map(len, text.splitlines())) <= 80
    assert len(re.findall(r"(?m)^-[- ]+$", text)) == len(tables)
    book = load_workbook("all.xlsx")
    for key, rows in tables.items():
        header, *cells = book[key].values
        assert (list(header), len(cells)) == (list(rows[0]), len(rows))
    page = Path("chart.html").read_text()
    assert re.search(r'data-series="\w+" d="M[\d.]+ [\d.]+L', page)
    assert not re.search(r"src=|href=|url\(", page)


def drawn(market, command, series):
    market.run(*COMMANDS[command], "--chart", "chart.html")
    path = re.search(f'data-series="{series}" d="M([^"]+)"', Path("chart.html").read_text())[1]
    return [tuple(map(float, point.split())) for point in path.split("L")]


def test_the_curves_slope_fills_most_of_its_chart(market):
    _, first, _, last, _ = drawn(market, "curve", "limit")
    assert last[0] - first[0] > 1000 / 2


def test_the_blocks_offered_fall_in_steps(market):
    points = drawn(market, "clock-auction", "main")
    assert len(points) == 4 + 3
    assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(points))
