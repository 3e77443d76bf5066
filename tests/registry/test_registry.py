import pytest

from tests.support.world import instant, new_cups


def test_a_unit_is_stored_before_its_sites_and_says_why_it_is_not_eligible(world):
    path = f"/units/{world.code('A')}"
    unit = world.api.ok("PUT", path, world.unit_body(1000, "aggregation"))
    assert (unit["eligible"], unit["ineligible_reasons"]) == (False, ["It has no sites yet."])
    assert unit["awards"][0]["price_eur_per_mw_year"] == "20000"
    world.api.ok(
        "PUT", f"/sites/{world.code('A1')}", world.site_body("A", [400, 600, 600, 600, 600, 900])
    )
    world.api.ok(
        "PUT", f"/sites/{world.code('A2')}", world.site_body("A", [600, 399, 600, 600, 600, 900])
    )
    assert "999 kW" in world.api.read(path)["ineligible_reasons"][0]
    world.api.ok("PUT", f"/sites/{world.code('A3')}", world.site_body("A", [1, 1], tariff="2.0TD"))
    assert world.api.read(path)["eligible"]


def test_a_put_holds_from_its_date_and_history_stays(world):
    path = f"/providers/{world.provider}"
    world.api.ok("PUT", path, {"name": "Second"})
    world.api.ok(
        "PUT",
        path,
        {"name": "Third", "valid_from": world.at("14:00"), "valid_to": world.at("15:00")},
    )
    names = [
        world.api.read(path, at=world.at(t))["name"] for t in ("11:59", "12:00", "14:00", "15:00")
    ]
    assert names == ["Provider P", "Second", "Third", "Second"]
    now = world.api.read(path)
    assert (instant(now["valid_from"]), instant(now["valid_to"])) == (
        instant(world.at("12:00")),
        instant(world.at("14:00")),
    )
    assert world.api.get(f"{path}?at={world.at('11:00')}").json()["valid_from"] is None  # a bare +


def test_a_cups_is_in_one_unit_at_a_time(world):
    cups = new_cups()
    first = world.plant("A", cups=f"{cups}0F")
    world.api.ok("PUT", f"/units/{world.code('B')}", world.unit_body())
    path, body = f"/sites/{world.code('B1')}", world.site_body("B", cups=cups.lower())
    assert world.api.refused(409, "PUT", path, body)["code"] == "cups_taken"
    world.api.refused(404, "GET", path)
    world.api.ok("DELETE", f"/sites/{first}", params={"valid_from": world.at("18:30")})
    world.api.ok("PUT", path, body | {"valid_from": world.at("18:30")})

    world.clock("19:00")
    rows = world.meter_file([1, 2, 3, 4]).split("\n")
    content = "\n".join(
        [f"cups,{rows[0]}", *(f"{cups},{row}" for row in rows[1:]), f"{new_cups()},{rows[1]}"]
    )
    loaded = world.api.ok("POST", "/meter-readings", content=content)
    assert (loaded["stored"], loaded["sites"], len(loaded["errors"])) == (4, 2, 1)
    for site, kwh in ((first, [1, 2, None, None]), (world.code("B1"), [None, None, 3, 4])):
        items = world.api.items(f"/sites/{site}/consumption", **world.span("18:00", "19:00"))
        assert [item["kwh"] for item in items] == kwh


def test_a_meter_file_for_another_site_is_refused(world):
    cups = new_cups()
    world.plant("A", cups=cups)
    rows = world.meter_file([1]).split("\n")
    content = f"cups,{rows[0]}\n{cups},{rows[1]}"
    refusal = world.api.refused(
        422, "POST", f"/sites/{world.plant('B')}/meter-readings", content=content
    )
    assert refusal["code"] == "wrong_cups"


def test_a_demand_unit_has_one_site_which_may_be_contracted_at_its_firm_power(world):
    world.plant("A", 1000, contracted_kw=1000)
    assert world.api.read(f"/units/{world.code('A')}")["eligible"]
    refusal = world.api.refused(422, "PUT", f"/sites/{world.code('X')}", world.site_body("A"))
    assert refusal["code"] == "site_does_not_fit"


def test_a_site_of_any_size_joins_an_aggregation_and_counts_for_under_1_mw(world):
    def is_eligible(name, firm_kw):
        body = world.unit_body(firm_kw, "aggregation", valid_from=world.at("00:00"))
        return world.api.ok("PUT", f"/units/{world.code(name)}", body)["eligible"]

    world.aggregation("A", [5000])
    world.aggregation("B", [5000, 5000])
    world.aggregation("C", [5000, [100, 100, 100, 100, 100, 300]])  # under 1,000 + 300
    world.aggregation("D", [[400, *[5000] * 5], 700])  # 1,100 together in P1
    assert not is_eligible("A", 1000)
    assert [is_eligible("B", kw) for kw in (2000, 1999, 1500)] == [False, True, True]
    assert [is_eligible("C", kw) for kw in (1300, 1299)] == [False, True]
    assert [is_eligible("D", kw) for kw in (1101, 1100)] == [False, True]
    plan = world.activate(need_kw=1000, dry_run=True)
    assert world.names(plan["orders"]) == ["B"]


@pytest.mark.parametrize("kind", ["hybrid", "storage_aggregation", ["renewable", "storage"]])
def test_hybrids_and_aggregations_of_generation_are_refused(world, kind):
    path, body = f"/units/{world.code('A')}", world.unit_body(kind=kind)
    bid = {"auction": "A", "bid": "1", "unit": world.code("A"), "provider": world.provider}
    for refusal in (
        world.api.refused(422, "PUT", path, body),
        world.api.refused(
            422, "POST", "/awards", {"items": [bid | body["awards"][0] | {"kind": kind}]}
        ),
    ):
        assert "neither hybrid plants nor aggregations of generation" in refusal["detail"]
    world.api.refused(404, "GET", path)


def test_a_site_and_a_provider_never_share_a_code(world):
    site = world.plant("A")
    assert (
        world.api.refused(409, "PUT", f"/providers/{site}", {"name": "x"})["code"] == "code_taken"
    )
    assert (
        world.api.refused(409, "PUT", f"/sites/{world.provider}", world.site_body("A"))["code"]
        == "code_taken"
    )


def test_many_sites_are_stored_all_or_not_at_all(world):
    unit = world.code("A")
    world.api.ok("PUT", f"/units/{unit}", world.unit_body(1000, "aggregation"))
    rows = [f"{world.code(n)},{unit},{new_cups()},3.0TD,600" for n in "123"]

    def file(*lines):
        return "\n".join(["code,unit,cups,tariff,contracted_kw", *lines])

    bad_cups = f"{world.code('4')},{unit},ES9999000000000001XX,3.0TD,600"
    errors = world.api.refused(422, "POST", "/sites", content=file(rows[0], bad_cups, rows[1]))[
        "errors"
    ]
    assert [(e["line"], e["field"]) for e in errors] == [(3, "cups")]
    items = [
        world.site_body(name, 600, code=world.code(n))
        for n, name in (("1", "A"), ("2", "Z"), ("1", "A"))
    ]
    errors = world.api.refused(422, "POST", "/sites", {"items": items})["errors"]
    assert [(e["row"], e["field"]) for e in errors] == [(2, "unit"), (3, "code")]
    assert world.api.ok("POST", "/sites?dry_run=true", content=file(*rows))["created"] == 3
    assert world.api.items("/sites", unit=unit) == []

    world.api.ok("POST", "/sites", content=file(*rows))
    assert [site["contracted_kw"] for site in world.api.items("/sites", unit=unit, limit=2)] == [
        600
    ] * 3


def test_stress_hours_and_programmes_come_as_files_too(world):
    site, year = world.plant("A", programme_kw=None), world.day.year
    period = f"{world.at('18:00')},{world.at('20:00')}"
    calendar = world.api.ok("PUT", f"/stress-hours/{year}", content=f"start,end\n{period}")
    assert (calendar["hours"], "under 5%" in calendar["warnings"][0]) == (2, True)
    assert world.api.read(f"/stress-hours/{year}")["periods"] == calendar["periods"]
    world.api.ok(
        "POST", f"/units/{world.code('A')}/programmes", content=f"start,end,kw\n{period},4000"
    )
    order_id = world.order("A")
    assert world.api.items(f"/orders/{order_id}/deliveries")[0]["login"] == site
    assert world.api.read(f"/orders/{order_id}")["verification"]["periods"][0]["ceiling_kwh"] == 500


def test_charging_stations_have_the_losses_of_the_general_tariffs(world):
    tariffs = {"A": "3.0TDVE", "B": "6.1TDVE", "C": "3.0TD", "D": "6.1TD"}
    for name, tariff in tariffs.items():
        world.plant(name, tariff=tariff, loss_percent=None)
    orders = {name: world.order(name) for name in tariffs}
    world.clock("19:00")
    for name in orders:
        world.meter(world.code(f"{name}1"), [500] * 4)
    a, b, c, d = (
        world.verification(order_id, verdict="passed")["periods"][0]["busbar_kwh"]
        for order_id in orders.values()
    )
    assert 500 < b == d < a == c
    assert world.api.read(f"/sites/{world.code('A1')}")["tariff"] == "3.0TDVE"
