"""No rule is dropped because its column was not understood."""

import pytest

CURVE = "firm_mw,price_eur_per_mw_year\n100,900\n200,500\n300,0"


def coal(header, cell=900):
    return f"id,firm_mw,price_eur_per_mw_year,{header}\nCOAL,80,100,{cell}"


def test_emissions_headed_in_spanish_are_read(market):
    result = market.json("auction", bids=coal("Emisiones (g/kWh)"), curve=CURVE)
    assert [bid["reason"] for bid in result["lost"]] == ["over_emissions_limit"]


@pytest.mark.parametrize(
    ("header", "cell"), [("Intensidad de carbono", 900), ("Tecnología", "carbón"), ("Apto", "no")]
)
def test_an_unknown_column_is_refused_until_it_is_marked(market, header, cell):
    assert f"{header!r} is unknown" in market.error("auction", bids=coal(header, cell), curve=CURVE)
    assert market.json("auction", bids=coal(f"#{header}", cell), curve=CURVE)["lost"] == []


def test_notes_need_no_mark(market):
    assert market.json("auction", bids=coal("Notas", "vieja"), curve=CURVE)["lost"] == []


def test_blocks_and_weights_under_other_headers_are_refused(market):
    offers = "id,Lotes,lowest_price_eur_per_mw_year\nA,3,100"
    flags = ("--blocks", 2, "--opening-price", 200, "--step", 10)
    assert "missing: blocks" in market.error("clock-auction", *flags, bids=offers)
    unserved = "scenario,hour,unserved_mwh,Frecuencia\ndry,1,5,0.9\nwet,1,2,0.1"
    flags = ("--base-mw", 100, "--step-mw", 1, "--voll", 1000)
    assert "missing: weight" in market.error("curve", *flags, unserved=unserved)


def test_a_scenario_spelt_two_ways_is_not_two_scenarios(market):
    unserved = "scenario,hour,unserved_mwh\nDry,1,5\ndry,2,2"
    flags = ("--base-mw", 100, "--step-mw", 1, "--voll", 1000)
    assert "Spell both alike" in market.error("curve", *flags, unserved=unserved)
