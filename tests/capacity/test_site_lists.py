"""Naming an aggregation's sites twelve months ahead: Orden TED/966/2026, article 22.7.b."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import Reader, Tab, chromium, create_user
from tests.support.standing import disqualify


@pytest.fixture
def world(own_world):
    return own_world


def award(first, last, firm_kw=1000, auction_kind="main"):
    years = {"start": f"{first}-01-01T00:00+01:00", "end": f"{last + 1}-01-01T00:00+01:00"}
    price = {"price_eur_per_mw_year": "20000", "auction_kind": auction_kind}
    return {"firm_kw": firm_kw} | price | years


def aggregation(world, name, *awards, sites=(900, 900, 900)):
    world.aggregation(name, sites, unit={"awards": list(awards), "valid_to": None})
    return f"/units/{world.code(name)}/site-lists"


def listed(api, **where):
    found = api.items("/site-lists", **where)
    return [(r["unit"][-1], r["year"], r["firm_kw"], r["name_by"], r["status"]) for r in found]


def test_a_provider_names_each_years_sites_until_twelve_months_before(world):
    path, server = aggregation(world, "A", award(2029, 2030)), world.server
    holder = server.client(world.credentials(world.provider, "providers")["token"])
    rival = server.client(world.credentials(world.add_provider("Q"), "providers")["token"])
    assert listed(holder) == [
        ("A", 2029, 1000, "2028-01-01", "due"),
        ("A", 2030, 1000, "2029-01-01", "due"),
    ]
    assert listed(rival) == []
    rival.refused(404, "POST", f"{path}/2029")
    rival.refused(404, "GET", path)
    server.as_role("analyst").refused(403, "POST", f"{path}/2029")
    holder.refused(403, "POST", f"{path}/2029", {"received_on": "2027-01-01", "reason": "Post"})
    assert holder.refused(404, "POST", f"{path}/2028")["code"] == "no_site_list_due"

    first = holder.ok("POST", f"{path}/2029")
    assert (first["status"], len(first["cups"]), first["warnings"]) == ("named", 3, [])
    joined = holder.ok("PUT", f"/sites/{world.code('A4')}", world.site_body("A"))["cups"]
    assert holder.items(path, year=2029)[0]["unnamed_cups"] == [joined]

    world.api.ok("POST", "/sandbox/clock", {"now": "2028-01-01T23:00+01:00"})
    again = holder.ok("POST", f"{path}/2029")
    assert (again["received_on"], again["cups"]) == ("2028-01-01", [*first["cups"], joined])
    world.api.ok("POST", "/sandbox/clock", {"now": "2029-01-02T00:00+01:00"})
    assert holder.refused(409, "POST", f"{path}/2030")["deadline"] == "2029-01-01"
    assert [row[-1] for row in listed(holder)] == ["named", "missed"]
    entries = world.api.items("/audit", action="site_list.name")
    assert sorted((e["role"], e["details"]["sites"]) for e in entries) == [
        ("provider", 3),
        ("provider", 4),
    ]


def test_a_list_needs_sites_and_warns_if_they_cannot_carry_the_award(world):
    world.api.ok(
        "PUT",
        f"/units/{world.code('A')}",
        world.unit_body(kind="aggregation", awards=[award(2029, 2029)], valid_to=None),
    )
    path = f"/units/{world.code('A')}/site-lists/2029"
    assert world.api.refused(409, "POST", path)["code"] == "no_sites"
    assert listed(world.api)[0][-1] == "due"
    world.api.ok("PUT", f"/sites/{world.code('A1')}", world.site_body("A", 5000))
    assert "carry under 1,000 kW" in world.api.ok("POST", path)["warnings"][0]


def test_a_missed_year_is_not_ordered_has_no_availability_and_is_auctioned_again(world):
    path = aggregation(world, "A", award(2027, 2027, 1500), award(2027, 2027, 500, "adjustment"))
    aggregation(world, "B", award(2027, 2027, auction_kind=None))
    aggregation(world, "C", award(2027, 2027, auction_kind="transitional"))
    world.plant("D", unit={"awards": [award(2027, 2027)], "valid_to": None})
    unit, operator = world.code("A"), world.server.as_role("operator")
    assert listed(operator, status="missed", year=2027) == [
        ("A", 2027, 1500, "2026-01-01", "missed")
    ]
    assert "not named in time" in operator.read(f"/units/{unit}")["ineligible_reasons"][0]
    assert world.names(world.activate(need_kw=3000, dry_run=True)["orders"]) == list("BCD")
    by_name = world.span("18:00", "19:00") | {"units": [unit]}
    assert "not named in time" in operator.refused(422, "POST", "/activations", by_name)["detail"]

    world.clock("24:00")
    for n in "123":
        world.meter(world.code(f"A{n}"), [200] * 36, start="15:00")  # 800 kW each
    found = operator.read(f"/units/{unit}/availability", year=2027)
    # All 2 MW are short: 2 * 20,000 * 1.2.
    assert (found["available_kw"], found["penalty_eur"]) == (0, "-48000.00")
    assert (found["final"], found["sites_unnamed"]) == (True, True)
    assert [hour["available_kw"] for hour in found["hours"]] == [0] * 9
    assert operator.items("/availability")[0]["penalty_eur"] == "-48000.00"
    for language, words in (("en", "not named in time"), ("es", "no se identificaron en plazo")):
        with_words = Reader.of(world.server, language=language)
        for page in (f"/units/{unit}", f"/availability/{unit}", "/queue"):
            assert words in with_words.text(page), page
        assert unit in with_words.text("/site-lists")

    for status, body in (
        (409, {}),
        (409, {"received_on": "2026-01-02", "reason": "Letter"}),
        (422, {"received_on": "2026-01-01"}),
        (422, {"received_on": "2027-02-01", "reason": "Letter"}),
    ):
        operator.refused(status, "POST", f"{path}/2027", body)
    operator.ok("POST", f"{path}/2027", {"received_on": "2026-01-01", "reason": "Letter"})
    (entry,) = world.api.items("/audit", action="site_list.name")
    assert (entry["details"]["reason"], listed(operator, status="missed")) == ("Letter", [])
    assert operator.read(f"/units/{unit}")["eligible"]
    found = operator.read(f"/units/{unit}/availability", year=2027)
    assert (found["available_kw"], found["penalty_eur"]) == (2400, "0.00")


def test_the_units_page_shows_the_deadline_and_names_the_sites(world):
    aggregation(world, "A", award(2029, 2029))
    with chromium() as browser:
        tab = Tab(browser, world.server.url, "es")
        tab.log_in(*create_user(world.server, "provider", world.provider))
        tab.page.goto(f"/units/{world.code('A')}")
        row = tab.page.get_by_role("row").filter(has_text="Pendiente")
        expect(row).to_contain_text("1 ene 2028")
        row.get_by_role("button", name="Identificar").click()
        tab.page.get_by_role("dialog").get_by_role("button", name="Identificar").click()
        expect(tab.page.get_by_role("row").filter(has_text="Identificados")).to_be_visible()
        assert tab.errors == []
    assert world.api.items("/site-lists")[0]["received_on"] == "2027-01-12"


def test_a_deadline_that_passed_during_a_disqualification_moves_when_that_is_lifted(world):
    path, unit = aggregation(world, "A", award(2029, 2030)), world.code("A")
    disqualify(world.api, unit)
    world.api.ok("POST", "/sandbox/clock", {"now": "2028-01-20T12:00+01:00"})
    world.api.ok("POST", f"/units/{unit}/reinstate", {"reason": "It had answered"})
    assert [row[3:] for row in listed(world.api)] == [("2028-02-19", "due"), ("2029-01-01", "due")]
    assert world.api.ok("POST", f"{path}/2029")["status"] == "named"
