"""A provider reads only supply points that are its own, and only for its own time."""

import re

from tests.support.browser import Reader
from tests.support.registry import (
    as_provider,
    consumed_kwh,
    cups_of,
    load_by_cups,
    providers_plant,
)
from tests.support.world import new_cups


def test_a_claimed_cups_shows_nothing_until_staff_confirm_it(world):
    api, unit = as_provider(world), world.code("A")
    site, cups = providers_plant(world, api)
    activation = world.activate(units=["A"])
    order_id = activation["orders"][0]["id"]
    world.clock("19:00")
    world.real_k(0)
    assert load_by_cups(world, {cups: [1234] * 36}, start="10:00")["stored"] == 28  # from 12:00
    world.verification(order_id, verdict="failed", shortfall_kwh=1936)
    reader = Reader.of(world.server, "provider", world.provider)
    routes = {
        f"/sites/{site}/meter-readings": {},
        f"/sites/{site}/consumption": world.span("00:00", "24:00"),
        "/exports/consumption.csv": {"site": site} | world.span("00:00", "24:00"),
        "/orders": {},
        f"/orders/{order_id}": {},
        f"/orders/{order_id}/verifications": {},
        f"/orders/{order_id}/progress": {},
        f"/activations/{activation['id']}": {},
        f"/units/{unit}/availability/sites": {"hour": world.at("18:00")},
    }

    def showing():
        """The routes with its quarter-hour, its power, or its shortfall in them."""
        texts = {
            path: api.get(path, params=params).raise_for_status().text
            for path, params in routes.items()
        }
        texts["hours"] = str(api.read(f"/units/{unit}/availability")["hours"])
        texts["page"] = reader.text(f"/orders/{order_id}")
        return {n for n, text in texts.items() if re.search(r"\b(1234|4936|1,?936)\b", text)}

    assert showing() == set()
    assert "1,936" not in str(api.items("/events", type="order.verified"))
    assert "shown once staff confirm" in reader.text(f"/orders/{order_id}")
    for page in (f"/orders/{order_id}/report", f"/activations/{activation['id']}", "/orders"):
        assert "1,936" not in reader.html(page)
    api.get("/exports/order-figures.xlsx", params={"order_id": order_id}).raise_for_status()

    world.api.ok("POST", "/sites/confirm", {"unit": unit})
    world.verification(order_id, final=True)
    assert showing() == {*routes, "hours", "page"}
    assert consumed_kwh(world, api, site, "11:45", "12:15") == [None, 1234]


def test_nor_does_a_mean_or_a_penalty_give_a_claimed_cups_away(world):
    """One stress hour at 1,234 kW, on 2 MW firm."""
    api, unit = as_provider(world), world.code("A")
    award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | world.span("18:00", "19:00")
    world.api.ok("PUT", f"/units/{unit}", world.unit_body(awards=[award]))
    api.ok("PUT", f"/sites/{world.code('A1')}", world.site_body("A", cups=(cups := new_cups())))
    world.clock("19:00")
    world.real_k(0)
    load_by_cups(world, {cups: [308.5] * 4})
    reader, year = Reader.of(world.server, "provider", world.provider), world.day.year

    def showing():
        paths = ["/availability", f"/units/{unit}/availability", f"/settlements/{year}"]
        texts = [api.get(path).raise_for_status().text for path in paths]
        texts += [api.get("/exports/availability.csv").text, reader.text("/availability")]
        return [bool(re.search(r"\b1\.?234\b", text)) for text in texts]

    assert showing() == [False] * 5
    assert "Shown once its sites are confirmed" in reader.text(f"/availability/{unit}")
    assert api.read(f"/settlements/{year}")["withheld"] == [unit]
    assert f"until staff confirm their sites: {unit}" in reader.text(f"/settlements/{year}")
    assert world.api.read(f"/units/{unit}/availability")["available_kw"] == 1234
    world.api.ok("POST", "/sites/confirm", {"unit": unit})
    assert showing() == [True] * 5


def test_nor_do_a_contracts_hours_or_indices(world):
    """One hour at 14,000 kW, which is 12,000 above Pmax."""
    api, contract = as_provider(world), f"/contracts/{world.code('A')}"
    api.ok("PUT", f"/sites/{world.contract('A')}", {"cups": (cups := new_cups())})
    world.clock("19:00")
    load_by_cups(world, {cups: [3500] * 4})

    def shown(reader):
        (hour,) = reader.items(f"{contract}/hours", **world.span("18:00", "19:00"))
        indices = reader.read(f"{contract}/indices")["delivery"]["indices"]
        return hour["kwh"], next(i["value"] for i in indices if i["index"] == "availability")

    assert (shown(api), shown(world.api)) == ((None, None), (14_000, 12_000))
    world.api.ok("POST", "/sites/confirm", {"unit": world.code("A")})
    assert shown(api) == (14_000, 12_000)


def test_a_cups_that_an_order_froze_stays_hidden_after_the_provider_takes_it_back(world):
    api, own, other = as_provider(world), new_cups(), new_cups()
    site = world.plant("A", cups=own)
    api.ok("PUT", f"/sites/{site}", {"cups": other})
    world.order("A")
    assert api.ok("PUT", f"/sites/{site}", {"cups": own})["confirmed"]
    world.clock("19:00")
    load_by_cups(world, {other: [1234] * 4})
    assert consumed_kwh(world, world.api, site) == [1234] * 4
    assert consumed_kwh(world, api, site) == [None] * 4
    assert api.items(f"/sites/{site}/meter-readings") == []


def test_a_site_changes_provider_only_once_its_order_is_over(world):
    site, old, code = world.plant("A"), as_provider(world), world.add_provider("Q")
    cups, new = cups_of(world, site), as_provider(world, code)
    world.api.ok("PUT", f"/units/{world.code('B')}", world.unit_body(provider=code))
    world.order("A")
    moves = {
        f"/sites/{site}": {"unit": world.code("B")},
        f"/units/{world.code('A')}": {"provider": code},
    }
    for path, body in moves.items():
        assert world.api.refused(409, "PUT", path, body)["code"] == "under_order"

    old.ok("DELETE", f"/sites/{site}")
    path, body = f"/sites/{world.code('B1')}", world.site_body("B", cups=cups)
    assert new.refused(409, "PUT", path, body)["code"] == "under_order"
    world.api.ok("PUT", path, body | {"valid_from": world.at("19:00")})
    world.clock("20:00")
    load_by_cups(world, {cups: [700] * 4 + [1234] * 4})
    assert consumed_kwh(world, old, site, "18:45", "19:15") == [700, None]
    assert consumed_kwh(world, new, world.code("B1"), "18:45", "19:15") == [None, 1234]


def test_a_holder_that_is_not_billed_reads_only_its_own_hours(world):
    site, unit, code = world.plant("A"), world.code("A"), world.add_provider("Q")
    dates = {"valid_from": world.at("17:00"), "valid_to": world.at("20:00")}
    world.api.ok("PUT", f"/units/{unit}", {"provider": code} | dates)
    world.clock("18:00")
    world.meter(site, [500] * 12, start="15:00")
    new = as_provider(world, code)
    hours = new.read(f"/units/{unit}/availability")["hours"]
    assert [hour["metered_kwh"] for hour in hours] == [None, None, 2000]
    assert consumed_kwh(world, new, site, "16:45", "17:15") == [None, 500]
    new.refused(404, "GET", f"/sites/{site}", params={"at": world.at("16:00")})
    new.refused(404, "PUT", f"/sites/{site}", {"valid_from": world.at("21:00")})


def test_a_contracts_hours_and_interruptions_hide_a_claimed_cups_too(world):
    site, api, other = world.contract("A"), as_provider(world), new_cups()
    api.ok("PUT", f"/sites/{site}", {"cups": other})
    order_id = world.interrupt(units=["A"])["orders"][0]["id"]
    world.clock("19:00")
    world.api.ok("POST", "/telemetry", world.readings(1000, site=site))
    load_by_cups(world, {other: [4321] * 4})
    world.wait_for_order(order_id, lambda o: (o["verification"]["interruption"] or {})["dispute"])

    def hour_kwh(reader):
        path = f"/contracts/{world.code('A')}/hours"
        return [hour["kwh"] for hour in reader.items(path, **world.span("18:00", "19:00"))]

    assert (hour_kwh(world.api), hour_kwh(api)) == ([17_284], [None])
    shown = api.read(f"/orders/{order_id}")["verification"]
    assert (shown["withheld"], "17284" in str(shown)) == (True, False)
    reader = Reader.of(world.server, "provider", world.provider)
    for page in (f"/orders/{order_id}", f"/orders/{order_id}/report", "/orders"):
        assert "17,284" not in reader.html(page)
    api.get("/exports/order-figures.xlsx", params={"order_id": order_id}).raise_for_status()
    world.api.ok("POST", "/sites/confirm", {"sites": [site]})
    assert hour_kwh(api) == [17_284]
