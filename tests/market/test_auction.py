from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.support.files.workbooks import workbook

HEAD = "id,firm_mw,price_eur_per_mw_year"
CURVE = "firm_mw,price_eur_per_mw_year\n100,900\n200,500\n"


def bids(columns, *rows):
    return "\n".join([HEAD + (columns and f",{columns}"), *rows])


def outcome(market, table, *flags, curve=CURVE):
    result = market.json("auction", *flags, bids=table, curve=curve)
    return {a["id"]: "won" for a in result["awards"]} | {
        b["id"]: b["reason"] for b in result["lost"]
    }


@pytest.mark.parametrize(
    ("columns", "row", "flags", "expected"),
    [
        ("", "100,900", "", "won"),  # level up to the first point
        ("", "10,901", "", "crosses_curve"),
        ("", "150,700", "", "won"),  # halfway from 900 to 500
        ("", "150.001,700", "", "crosses_curve"),
        ("", "200,500", "", "won"),
        ("", "200.001,0", "", "crosses_curve"),
        ("", "1,1", "", "won"),
        ("", "0.999,1", "", "under_minimum"),
        ("", "1,50", "--max-price 50", "won"),
        ("", "1,51", "--max-price 50", "over_maximum_price"),
        ("qualified", "1,1,no", "", "not_qualified"),
        ("co2_g_per_kwh", "1,1,550", "", "won"),
        ("co2_g_per_kwh", "1,1,550.1", "", "over_emissions_limit"),
        ("flexibility", "1,1,0.051", "--flexibility-threshold 0.05", "won"),
        ("flexibility", "1,1,0.05", "--flexibility-threshold 0.05", "not_flexible"),
        ("kind,flexibility", "1,1,renewable,0", "--flexibility-threshold 0.05", "won"),
        ("existing", "1,50,yes", "--reserve-price 50", "won"),
        ("existing", "1,51,yes", "--reserve-price 50", "over_reserve_price"),
        ("existing", "1,51,Sí", "--reserve-price 50 --kind transitional", "over_reserve_price"),
        ("existing", "1,51,no", "--reserve-price 50", "won"),
        ("existing,reserve_exempt", "1,51,yes,yes", "--reserve-price 50", "won"),
        ("kind,existing", "1,51,demand,yes", "--reserve-price 50", "won"),
        ("kind,existing", "1,51,aggregation,yes", "--reserve-price 50", "won"),
        ("kind,existing", "1,51,storage,yes", "--reserve-price 50", "over_reserve_price"),
        ("kind,existing", "1,51,demand,yes", "--max-price 50", "over_maximum_price"),
        ("existing", "1,1,no", "--kind adjustment", "not_in_service"),
        ("existing", "1,1,no", "--kind transitional", "won"),
        ("kind,existing", "1,1,thermal,no", "", "new_thermal"),
        ("kind,existing,delivery_years", "1,1,storage,yes,2", "", "delivery_length"),
        ("kind,existing,delivery_years", "1,1,storage,no,15", "", "won"),
        ("kind,existing,delivery_years", "1,1,storage,no,16", "", "delivery_length"),
        ("kind,existing,delivery_years", "1,1,demand,yes,10", "", "won"),
        ("kind,existing,delivery_years", "1,1,demand,no,11", "", "delivery_length"),
        ("kind,delivery_years", "1,1,demand,2", "--kind adjustment", "delivery_length"),
        ("kind,delivery_years", "1,1,demand,2", "--kind transitional", "delivery_length"),
        ("existing,unit_firm_mw", "9,1,yes,9", "", "won"),
        ("existing,unit_firm_mw", "8,1,yes,9", "", "won"),
        ("existing,unit_firm_mw", "10,1,yes,9", "", "over_firm_power"),
        ("existing,unit_firm_mw", "10,1,no,9", "", "over_firm_power"),
    ],
)
def test_both_sides_of_each_limit(market, columns, row, flags, expected):
    assert outcome(market, bids(columns, f"A,{row}"), *flags.split()) == {"A": expected}


def test_a_units_blocks_share_one_delivery_period(market):
    units = {"P": "thermal,1", "D": "demand,{}", "G": "aggregation,{}"}
    rows = [f"{u}{n},5,1,{u},yes,{rest.format(n)}" for u, rest in units.items() for n in (1, 2)]
    assert outcome(market, bids("unit,existing,kind,delivery_years", *rows)) == {
        **dict.fromkeys(["P1", "P2"], "won"),
        **dict.fromkeys(["D1", "D2", "G1", "G2"], "delivery_length"),
    }


def test_a_call_may_limit_each_units_blocks(market):
    table = bids("unit", *(f"{bid},5,1,{bid[0]}" for bid in ("A1", "A2", "B1", "B2", "B3")))
    assert outcome(market, table, "--max-blocks", "2") == {
        **dict.fromkeys(["A1", "A2"], "won"),
        **dict.fromkeys(["B1", "B2", "B3"], "too_many_blocks"),
    }


def test_a_reserve_price_with_no_kinds_warns_that_demand_was_not_told_apart(market):
    table = bids("existing", "A,1,51,yes")
    result = market.json("auction", "--reserve-price", "50", bids=table, curve=CURVE)
    assert "no bid escaped the reserve price as demand" in result["warnings"][0]


@pytest.mark.parametrize(
    ("percent", "winners"),
    [
        # 120 MW count as offered: E is over the maximum price, and F is not qualified.
        ("120", "ABCD"),  # room for 100 MW
        ("120.1", "ABC"),
        ("150", "AB"),  # room for 80
        ("151", "A"),  # C would fit in 79.4, but selection has stopped
        ("301", ""),
    ],
)
def test_the_award_is_cut_until_enough_was_offered(market, percent, winners):
    rows = ["A,40,1,y", "B,40,2,y", "C,10,3,y", "D,10,4,y", "E,20,99,y", "F,500,1,n"]
    flags = ["--min-offered-percent", percent, "--max-price", "50"]
    assert outcome(market, bids("qualified", *rows), *flags) == {
        **{bid: "won" if bid in winners else "too_little_offered" for bid in "ABCD"},
        "E": "over_maximum_price",
        "F": "not_qualified",
    }


@pytest.mark.parametrize(
    ("percent", "discarded"),
    [
        ("60", ""),  # X and Y are one group, with 60 of 100 MW
        ("59", "B"),  # 30 of 70 is left to them, and Z's 25 is the next largest
        ("42", "ABCD"),  # 30 of 70 is 42.9%; then Z has 25 of 40, and W all of 15
    ],
)
def test_a_groups_share_is_of_what_is_finally_awarded(market, percent, discarded):
    table = bids("provider,group", "A,30,1,X,G", "B,30,2,Y,G", "C,25,3,Z,", "D,15,4,W,")
    assert outcome(market, table, "--max-group-percent", percent) == {
        bid: "over_group_share" if bid in discarded else "won" for bid in "ABCD"
    }


def test_the_room_that_a_group_leaves_goes_to_dearer_bids(market):
    # Alone, X takes 160 MW and C crosses the curve. Without B, Y has 90 of 190 MW.
    table = bids("participant", "A,80,1,X", "B,80,2,X", "C,90,3,Y", "D,20,4,Z")
    assert outcome(market, table, "--max-group-percent", "50") == {
        **dict.fromkeys("ACD", "won"),
        "B": "over_group_share",
    }


def test_the_emissions_cap_discards_the_dearer_emitter_and_selection_goes_on(market):
    table = bids("co2_t_per_year", "A,10,1,60", "B,500,2,41", "C,10,3,40", "D,10,4,0")
    assert outcome(market, table, "--emissions-cap-t", "100") == {
        **dict.fromkeys("ACD", "won"),
        "B": "over_emissions_cap",
    }


def test_equal_prices_go_by_submission_and_then_by_id_in_any_row_order(market):
    rows = [
        "A,90,5,2027-03-01 10:00:00.4",
        "C,90,5,2027-03-01 10:00:00.2",
        "B,90,5,2027-03-01T09:00:00.2Z",
    ]
    for ordered in (rows, rows[::-1]):
        result = outcome(market, bids("submitted_at", *ordered))
        assert list(result.items()) == [("B", "won"), ("C", "won"), ("A", "crosses_curve")]


def test_the_odd_cent_of_the_cost_goes_to_the_first_in_merit(market):
    table = bids("", "A,1,3", "B,1,2", "C,1,1")
    awards = market.json("auction", "--cost-eur", "100", bids=table, curve=CURVE)["awards"]
    assert [(a["id"], a["cost_share_eur"]) for a in awards] == [
        ("C", "33.34"),
        ("B", "33.33"),
        ("A", "33.33"),
    ]


def test_an_auction_with_no_winner_still_reports(market):
    flags = ["--cost-eur", "9", "--chart", "c.html", "--xlsx", "r.xlsx", "--public"]
    assert market.json("auction", *flags, bids=bids("", "A,1,999"), curve=CURVE)["awards"] == []


def test_the_public_result_is_the_same_whatever_is_confidential(market):
    def published(loser, curve, *flags):
        table = bids("participant,existing", "A,10,100,Acme,yes", "B,5,200,Acme,no", loser)
        flags += ("--public", "--chart", "chart.html", "--xlsx", "public.xlsx")
        text = market.run("auction", *flags, bids=table, curve=curve).out
        sheets = [list(sheet.values) for sheet in load_workbook("public.xlsx")]
        document = market.json("auction", *flags, bids=table, curve=curve)
        return document, text, sheets, Path("chart.html").read_text()

    first = published("C,7,333,Other,yes", CURVE, "--reserve-price", "321", "--max-price", "654")
    assert first == published("D,99,444,Else,no", "firm_mw,price_eur_per_mw_year\n20,777\n")
    assert first[0]["participants"] == [{"participant": "Acme", "firm_mw": 15}]
    assert [a["price_eur_per_mw_year"] for a in first[0]["awards"]] == ["100", "200"]


def test_a_bidders_text_stays_text(market):
    flags = ["--xlsx", "r.xlsx", "--out", "a.csv", "--name", "@x", "--start", "2028-02-29"]
    market.json("auction", *flags, bids=bids("", "=1+1,1,1", "#7,1,2"), curve=CURVE)
    assert [c.data_type for c in load_workbook("r.xlsx")["awards"]["A"]] == ["s"] * 3
    assert Path("a.csv").read_text().splitlines()[1] == (
        "'@x,'=1+1,'=1+1,,,,1000,1,2028-02-29T00:00+01:00,2029-03-01T00:00+01:00,main"
    )


def test_bids_as_a_spanish_spreadsheet_saves_them(market):
    text = (
        "Subasta principal\n\nOferta;Potencia firme (MW);Precio (€/MW año);Existente;Notas\n"
        "A;10,5;1.200;Sí;uno\nB;2;800;No;\nTotal;12,5;;;\n"
    )
    curve = workbook([["Firm (MW)", "Price (EUR/MW-year)"], [100, 2000]])
    result = market.json("auction", bids=text.encode("cp1252"), curve=curve)
    found = [(a["id"], a["firm_mw"], a["price_eur_per_mw_year"]) for a in result["awards"]]
    assert found == [("B", 2, "800"), ("A", 10.5, "1200")]
    assert "left out: line 6" in result["warnings"][0]


@pytest.mark.parametrize(
    ("table", "flags", "expected"),
    [
        (
            bids("", "A,1,5", "B,1,10.5"),
            "",
            "Line 3: In price_eur_per_mw_year, '10.5' has decimals",
        ),
        (bids("", "A,1,25.000"), "", "Line 2: In price_eur_per_mw_year, '25.000' could be 25000"),
        (bids("", "A,1,5", "B,1,5", "A,1,6"), "", "Line 4: The id 'A' is also on line 2"),
        (bids("", "A,,5"), "", "Line 2: firm_mw is blank"),
        (bids("", "A,0,5"), "", "Line 2: In firm_mw, '0' is not above 0"),
        (bids("", "A,1,-5"), "", "Line 2: In price_eur_per_mw_year, '-5' is below 0"),
        (bids("", "A,1,NaN"), "", "Line 2: In price_eur_per_mw_year, 'NaN' is not a number"),
        (bids("", "A,1,5,5"), "", "Line 2: The row has more cells"),
        (bids("", "A\u202eB,1,5"), "", "Line 2: In id, 'A\\u202eB' has a control character"),
        (bids("unit", "A,1,5,Gas", "B,1,5,GAS"), "", "Line 3: 'GAS' is 'Gas' on line 2"),
        (bids(""), "", "no rows below"),
        ("id,firm_kw,price_eur_per_mw_year\nA,1,5", "", "'firm_kw' is unknown. Is it firm_mw?"),
        ("id,firm_mw\nA,1", "", "Line 1: The column price_eur_per_mw_year is missing"),
        (bids("existing", "A,1,5,"), "", "Line 2: existing is blank"),
        (bids("existing", "A,1,5,maybe"), "", "Line 2: In existing, 'maybe' is not yes or no"),
        (bids("kind,co2_g_per_kwh", "A,1,5,thermal,"), "", "Line 2: co2_g_per_kwh is blank"),
        (
            bids("co2_t_per_year", "A,1,5,"),
            "--emissions-cap-t 9",
            "Line 2: co2_t_per_year is blank",
        ),
        (bids("existing,in_quota", "A,1,5,yes,yes"), "", "Line 2: The quota is for new investment"),
        (
            bids("unit,kind", "A,1,5,U,demand", "B,1,5,U,storage"),
            "",
            "Line 3: 'U' has another kind",
        ),
        (bids("submitted_at", "A,1,5,2027-10-31 02:30"), "", "falls as the clocks change"),
        (bids("", "A,1,5"), "--reserve-price 9", "existing is missing. The reserve price needs it"),
        (bids("", "A,1,5"), "--reserve-price 9 --max-price 9", "must be lower than the maximum"),
        (bids("", "A,1,5"), "--kind adjustment --quota-mw 9", "has no reserve price, quota"),
        (bids("existing", "A,1,5,yes"), "--kind adjustment --reserve-price 9", "has no reserve"),
        (bids("kind", "A,1,5,Híbrida"), "", "neither hybrid plants"),
        (bids("kind", "A,1,5,storage aggregation"), "", "nor aggregations of generation"),
        (bids("unit,kind", "A,1,5,U,renewable", "B,1,5,U,storage"), "", "neither hybrid plants"),
        (bids("kind,co2_g_per_kwh", "A,1,5,aggregation,370"), "", "Line 2: An aggregation is of"),
        (bids("", "A,1,5"), "--max-blocks 2", "unit is missing. The limit on blocks needs it"),
        (bids("unit", "A,1,5,"), "--max-blocks 2", "Line 2: unit is blank"),
        (bids("", "A,1,5"), "--min-offered-percent 20", "give 100 or more"),
        (bids("", "A,1,5"), "--max-group-percent 0", "give a number above 0"),
        (bids("", "A,1,5"), "--max-group-percent 101", "give 100 or less"),
        (bids("", "A,1,5"), "--max-group-percent 50", "Line 2: The limit on a group's share"),
        (bids("group", "A,1,5,Sol", "B,1,5,SOL"), "--max-group-percent 50", "Spell both alike"),
        (
            bids("provider,group", "A,1,5,P,Sol", "B,1,5,P,"),
            "--max-group-percent 50",
            "Line 3: 'P' has another company or group on line 2",
        ),
        (bids("", "A,1,5"), "--max-price 25.000", "--max-price: give whole euros"),
        (bids("", "A,1,5"), "--out awards.csv", "--out: give the auction's --name"),
        (bids("", "A,1,5"), "--xlsx bids.csv", "--xlsx: bids.csv is named twice"),
        (bids("", "A,1,5"), "--xlsx no/such.xlsx", "--xlsx: cannot write"),
    ],
)
def test_bad_bids_are_refused_with_the_line_and_the_cause(market, table, flags, expected):
    assert expected in market.error("auction", *flags.split(), bids=table, curve=CURVE)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("300,501", "curve.csv: The file is refused whole. Line 4: The curve rises, from 500 on"),
        ("200.0,400", "Line 4: The point at 200.0 MW is also on line 3"),
    ],
)
def test_a_bad_curve_is_refused(market, row, expected):
    assert expected in market.error("auction", bids=bids("", "A,1,5"), curve=CURVE + row)


@pytest.mark.parametrize(
    ("blocks", "price", "won"),
    [
        (9, "100", ["A", "B", "C"]),  # too few even at the opening price
        (3, "100", ["A", "B", "C"]),
        (2, "70", ["A", "B"]),  # C stays at 100, its lowest, and leaves at 70
        (1, "0", ["A"]),  # 100, 70, 40, 10, 0: A and B never leave
    ],
)
def test_the_clock_stops_when_supply_meets_demand(market, blocks, price, won):
    offers = "id,lowest_price_eur_per_mw_year\nD,101\nC,100\nB,0\nA,0\n"
    flags = ["--blocks", blocks, "--opening-price", 100, "--step", 30]
    result = market.json("clock-auction", *flags, bids=offers)
    assert (result["price_eur_per_mw_year"], [a["id"] for a in result["awards"]]) == (price, won)
    assert bool(result["warnings"]) == (blocks == 9)
