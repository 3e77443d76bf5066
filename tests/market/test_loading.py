"""What the commands write, loaded into a gateway."""

from datetime import timedelta
from pathlib import Path

from tests.support.standing import withdraw
from tests.support.world import instant

CURVE = "firm_mw,price_eur_per_mw_year\n100,900\n"


def awards_of(world, name):
    found = world.api.read(f"/units/{world.code(name)}")["awards"]
    return [(a["firm_kw"], a["price_eur_per_mw_year"], instant(a["start"])) for a in found]


def item(world, bid, unit, **more):
    figures = {"firm_kw": 1000, "price_eur_per_mw_year": "5", **world.span("20:00", "21:00")}
    return {"auction": world.prefix, "bid": bid, "unit": world.code(unit)} | figures | more


def test_an_auctions_awards_load_in_one_step_and_only_once(market, world):
    old, new, provider = world.code("OLD"), world.code("NEW"), world.code("Q")
    world.api.ok("PUT", f"/units/{old}", world.unit_body(valid_to=None))
    world.api.ok(
        "PUT", f"/units/{old}", world.unit_body(valid_from=world.at("13:00"), valid_to=None)
    )
    bids = (
        "id,unit,provider,participant,kind,firm_mw,price_eur_per_mw_year\n"
        f"A,{old},,,demand,1.5,100\nB,{new},{provider},Acero & Cía,storage,2,200\n"
        f"C,{new},{provider},Acero & Cía,storage,2,200\nD,{new}2,{provider},,storage,2,901\n"
    )
    start = f"{world.day.year + 50}-01-01"  # after every other test's day
    flags = ["--name", world.prefix, "--start", start, "--out", "awards.csv"]
    market.json("auction", *flags, bids=bids, curve=CURVE)
    file = {"content": Path("awards.csv").read_bytes()}

    assert world.api.ok("POST", "/awards?dry_run=true", **file)["new_awards"] == 3
    world.api.refused(404, "GET", f"/units/{new}")
    world.server.as_role("operator").refused(403, "POST", "/awards", **file)
    loaded = world.api.ok("POST", "/awards", **file)
    assert (loaded["new_providers"], loaded["new_units"]) == ([provider], [new])
    again = world.api.ok("POST", "/awards", **file)
    assert (again["new_awards"], again["known_awards"]) == (0, 3)

    first = instant(f"{start}T00:00+01:00")
    assert awards_of(world, "NEW") == [(2000, "200", first)] * 2
    kinds = [award["auction_kind"] for award in world.api.read(f"/units/{old}")["awards"]]
    assert kinds == [None, "main"]
    assert awards_of(world, "OLD")[1:] == [(1500, "100", first)]
    assert world.api.read(f"/units/{old}", at=(first + timedelta(1)).isoformat())["firm_kw"] == 1500
    assert world.api.read(f"/providers/{provider}")["name"] == "Acero & Cía"


def test_one_bad_row_loads_nothing(world):
    site = world.plant("A")
    world.api.ok("POST", "/awards", {"items": [item(world, "1", "A")]})
    faults = {
        "award_differs": item(world, "1", "A", firm_kw=1001),
        "unknown_unit": item(world, "2", "NONE"),
        "unit_differs": item(world, "2", "A", kind="storage"),
        "unit_not_registered": item(world, "2", "A", end=world.at("25:00")),
        "code_taken": item(world, "2", "B", provider=site, kind="demand"),
    }
    for code, bad in faults.items():
        problem = world.api.refused(422, "POST", "/awards", {"items": [item(world, "3", "A"), bad]})
        assert (problem["code"], problem["errors"][0]["row"]) == (code, 2)
    marked = {"items": [item(world, "1", "A", auction_kind="main")]}
    assert world.api.refused(422, "POST", "/awards", marked)["code"] == "award_differs"
    assert len(awards_of(world, "A")) == 2


def test_a_unit_that_withdrew_cannot_be_awarded(world):
    world.plant("A")
    withdraw(world.api, world.code("A"))
    problem = world.api.refused(422, "POST", "/awards", {"items": [item(world, "1", "A")]})
    assert problem["code"] == "award_lost"


def test_proposed_stress_hours_load_as_they_are(market, world):
    market.json("stress-hours", "--margins", "examples/market/margins.csv", "--out", "hours.csv")
    text = Path("hours.csv").read_text()
    stored = world.api.ok("PUT", "/stress-hours/2027?dry_run=true&reason=Proposed", content=text)
    assert stored["hours"] == 438
    assert not [each for each in stored["warnings"] if "are under" in each or "are split" in each]
