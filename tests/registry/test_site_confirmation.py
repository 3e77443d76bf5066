"""Nothing is final on what a provider says of its own site, until staff confirm it."""

import pytest

from tests.support.registry import as_provider, consumed_kwh, load_by_cups, providers_plant
from tests.support.world import new_cups

WAITS = ["site_confirmation"]


def test_a_false_tariff_waits_and_staffs_correction_reaches_the_order(own_world):
    """760 kWh against a ceiling of 750: losses of 1.6% leave 4.432% short, and 6.7% 12.184%."""
    world, api = own_world, as_provider(own_world)
    site = world.plant("A", loss_percent=None)
    assert world.api.read(f"/sites/{site}")["confirmed"]
    assert not api.ok("PUT", f"/sites/{site}", {"tariff": "6.4TD"})["confirmed"]
    world.clock("12:30")
    order_id = world.order("A")
    world.clock("19:00")
    world.real_k()
    world.meter(site, [1170] * 4 + [760] * 4, start="17:00")
    world.verification(order_id, verdict="passed", shortfall_percent=4.432, waiting_for=WAITS)
    availability = f"/units/{world.code('A')}/availability"
    assert "site_confirmation" in world.api.read(availability)["waiting_for"]

    # Putting the tariff back hides nothing, and confirming today's terms confirms no others.
    assert api.ok("PUT", f"/sites/{site}", {"tariff": "6.1TD"})["confirmed"]
    answer = world.api.ok("POST", "/sites/confirm", {"unit": world.code("A")})
    assert (answer["confirmed"], answer["still_unconfirmed"]) == (0, [site])
    ((terms,),) = (each["terms"] for each in world.api.items("/unconfirmed-sites"))
    assert (terms["tariff"], terms["replaces"]) == ("6.4TD", {"tariff": "6.1TD"})

    body = {"tariff": "6.1TD", "valid_from": terms["valid_from"]}
    changes = world.api.ok("PUT", f"/sites/{site}", body)["changes"]
    assert [change["order_id"] for change in changes] == [None, order_id]
    world.verification(order_id, verdict="failed", shortfall_percent=12.184, final=True)
    assert "site_confirmation" not in world.api.read(availability)["waiting_for"]
    assert world.api.items("/unconfirmed-sites") == []


def test_a_tariff_with_higher_losses_does_not_end_an_availability_penalty(own_world):
    """1,756 kW with 6.7% of losses is 1,873.652 at busbars, and with 16.6% it is 2,047.496."""
    world, unit = own_world, own_world.code("A")
    award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | world.span("18:00", "19:00")
    world.api.ok(
        "PUT",
        "/stress-hours/2027",
        {"periods": [world.span("18:00", "19:00")], "reason": "One hour"},
    )
    site = world.plant("A", unit={"awards": [award]}, loss_percent=None)
    as_provider(world).ok("PUT", f"/sites/{site}", {"tariff": "3.0TD"})
    world.clock("19:00")
    world.real_k()
    world.meter(site, [439] * 4)
    found = world.api.read(f"/units/{unit}/availability")
    assert (found["penalty_eur"], found["final"], found["waiting_for"]) == ("0.00", False, WAITS)

    world.api.ok("PUT", f"/sites/{site}", {"tariff": "6.1TD", "valid_from": world.at("12:00")})
    found = world.api.read(f"/units/{unit}/availability")
    assert (found["penalty_eur"], found["final"]) == ("-3032.35", True)  # 0.126348 * 20,000 * 1.2


def test_a_providers_site_takes_orders_at_once_and_is_final_once_confirmed(world):
    api = as_provider(world)
    site, cups = providers_plant(world, api)
    order_id = world.order("A")
    world.clock("19:00")
    load_by_cups(world, {cups: [1200] * 4})
    world.verification(order_id, verdict="failed", waiting_for=WAITS)
    assert [s["code"] for s in api.items("/sites", confirmed=False)] == [site]

    body, metering = {"sites": [site]}, world.server.as_role("metering")
    for other in (api, world.server.as_role("operator")):
        other.refused(403, "POST", "/sites/confirm", body)
    metering.refused(404, "POST", "/sites/confirm", {"sites": [site, "nowhere"]})
    metering.refused(422, "POST", "/sites/confirm", {})
    assert metering.ok("POST", "/sites/confirm?dry_run=true", body)["confirmed"] == 1
    assert not api.read(f"/sites/{site}")["confirmed"]
    assert metering.ok("POST", "/sites/confirm", body)["confirmed"] == 1
    world.verification(order_id, verdict="failed", final=True)
    assert metering.ok("POST", "/sites/confirm", body)["confirmed"] == 0
    entry = world.api.items("/audit", action="sites.confirm", **world.span("00:00", "24:00"))[0]
    assert (entry["role"], entry["details"]["terms"][0]["cups"]) == ("metering", cups)


@pytest.mark.parametrize(
    ("change", "stays_confirmed"),
    [
        ({"cups": new_cups()}, False),
        ({"contracted_kw": 7000}, False),
        ({"generation_kw": 900}, False),
        ({"weight": 3}, True),
        ({"contracted_kw": 6000.0, "generation_kw": None}, True),
    ],
)
def test_which_changes_need_confirming(world, change, stays_confirmed):
    path = f"/sites/{world.plant('A')}"
    assert as_provider(world).ok("PUT", path, change)["confirmed"] is stays_confirmed
    assert world.api.ok("PUT", path, {"weight": 2})["confirmed"] is stays_confirmed
    answer = world.api.ok("PUT", path, {"tariff": "6.2TD"})
    assert answer["confirmed"] is stays_confirmed
    assert any("still have unconfirmed" in w for w in answer["warnings"]) is not stays_confirmed


def test_a_move_between_a_providers_units_waits_even_once_it_is_over(world):
    """Away from 18:01 to 18:59, a site would count for the hour, and its unit be passed over."""
    site, api = world.aggregation("A", [600] * 2)[0], as_provider(world)
    world.aggregation("B", [600] * 2)
    api.ok("PUT", f"/sites/{site}", {"unit": world.code("B"), **validity(world, "18:01", "18:59")})
    world.clock("19:00")
    (waiting,) = world.api.items("/unconfirmed-sites", provider=world.provider)
    assert [terms["replaces"] for terms in waiting["terms"]] == [{"unit": world.code("A")}]


def test_a_provider_takes_a_retirement_back_with_staffs_losses(world):
    path, api = f"/sites/{world.plant('A', loss_percent=5)}", as_provider(world)
    when = {"valid_from": world.at("20:00")}
    api.ok("DELETE", path, params=when)
    api.refused(403, "PUT", path, when | {"loss_percent": None})
    back = api.ok("PUT", path, when)
    assert (back["loss_percent"], back["confirmed"]) == (5, False)


def test_a_provider_never_sets_its_losses(world):
    path, api = f"/sites/{world.plant('A', loss_percent=5)}", as_provider(world)
    for value in (0, None):
        api.refused(403, "PUT", path, {"loss_percent": value})


def test_staff_confirm_only_what_they_saw(world):
    api = as_provider(world)
    site, _ = providers_plant(world, api)
    (seen,) = world.api.items("/unconfirmed-sites", site=site)[0]["terms"]
    world.clock("12:10")
    api.ok("PUT", f"/sites/{site}", {"tariff": "6.4TD"})
    api.ok("PUT", f"/sites/{site}", {"contracted_kw": 9000, "valid_from": world.at("20:00")})

    def confirmed():
        times = ("12:00", "12:10", "20:00")
        return [api.read(f"/sites/{site}", at=world.at(t))["confirmed"] for t in times]

    world.api.ok("POST", "/sites/confirm", {"sites": [site], "keys": [seen["key"]]})
    assert confirmed() == [True, False, False]
    assert world.api.ok("POST", "/sites/confirm", {"sites": [site]})["still_unconfirmed"] == [site]
    assert confirmed() == [True, True, False]
    assert as_provider(world, world.add_provider("Q")).items("/unconfirmed-sites") == []


def test_the_readings_of_a_cups_that_staff_replace_stop_counting(world):
    api, idle, real = as_provider(world), new_cups(), new_cups()
    site = world.plant("A", cups=real)
    api.ok("PUT", f"/sites/{site}", {"cups": idle})
    world.programme("A", 5000, "12:00")
    order_id = world.order("A")
    world.clock("19:00")
    curves = {idle: [1] * 4, real: [1200] * 4}
    load_by_cups(world, curves)
    assert "site_confirmation" in world.verification(order_id, verdict="passed")["waiting_for"]

    answer = world.api.ok("PUT", f"/sites/{site}", {"cups": real, "valid_from": world.at("12:00")})
    assert any("no longer count" in warning for warning in answer["warnings"])
    world.verification(order_id, verdict="unverifiable", waiting_for=["fiscal_readings"])
    assert consumed_kwh(world, world.api, site) == [None] * 4
    load_by_cups(world, curves, again=True)
    world.verification(order_id, verdict="failed", final=True)

    path = f"/sites/{site}/meter-readings"
    assert {(r["kwh"], r["annulled"]) for r in world.api.items(path)} == {(1, True), (1200, False)}
    assert {r["kwh"] for r in api.items(path)} == {1200}
    revisions = api.items(f"/orders/{order_id}/verifications")
    assert {p["metered_kwh"] for r in revisions for p in r["periods"]} <= {None, 1200}


def test_a_site_that_staff_reject_counts_nowhere(world):
    site, cups = providers_plant(world, as_provider(world))
    order_id = world.order("A")
    world.clock("19:00")
    load_by_cups(world, {cups: [1] * 4})
    world.api.ok("DELETE", f"/sites/{site}", params={"valid_from": world.at("12:00")})
    world.verification(order_id, verdict="unverifiable", waiting_for=["fiscal_readings"])
    assert world.api.items("/unconfirmed-sites", site=site) == []


def test_a_borrowed_cups_does_not_bear_a_programme_out(world):
    api, big, own = as_provider(world), new_cups(), new_cups()
    site = world.plant("A", cups=own)
    api.ok("PUT", f"/sites/{site}", {"cups": big, **validity(world, "17:00", "18:00")})
    world.programme("A", 5000, "12:00")
    world.clock("12:30")
    order_id = world.order("A", "19:00", "20:00")
    api.ok("PUT", f"/sites/{site}", {"cups": big, **validity(world, "18:00", "19:00")})
    world.clock("20:00")
    load_by_cups(world, {big: [1250] * 8, own: [700] * 8}, start="18:00")
    assert consumed_kwh(world, world.api, site) == [700] * 4
    world.verification(order_id, verdict="passed", waiting_for=["operator"])


def test_a_pass_waits_while_a_like_day_rests_on_an_unconfirmed_cups(world):
    big, own, week = new_cups(), new_cups(), 7 * 24
    site = world.plant("A", cups=own)
    api = as_provider(world)
    api.ok("PUT", f"/sites/{site}", {"cups": big, **validity(world, "13:00", "14:00")})
    world.programme("A", 5000, "12:00")
    world.clock("14:00")
    order_id = world.order("A")
    world.clock("19:00")
    load_by_cups(world, {big: [1250] * 4}, start="13:00")
    world.meter(site, [700] * 4)
    world.meter(site, [1250] * 4, start=f"{18 - week}:00")
    world.verification(order_id, verdict="passed", waiting_for=WAITS)
    (terms,) = world.api.items("/unconfirmed-sites", site=site)[0]["terms"]
    world.api.ok("POST", "/sites/confirm", {"sites": [site], "keys": [terms["key"]]})
    world.verification(order_id, verdict="passed", final=True)


def test_staffs_own_mistake_reaches_an_order_only_if_dated_before_its_issue(world):
    site = world.plant("A", loss_percent=10)
    order_id = world.order("A")
    world.clock("19:00")
    world.real_k()
    world.meter(site, [1000] * 4)
    for since, shortfall_kwh in (("13:00", 4 * (1100 - 750)), ("11:00", 4 * (1020 - 750))):
        world.api.ok("PUT", f"/sites/{site}", {"loss_percent": 2, "valid_from": world.at(since)})
        world.verification(order_id, shortfall_kwh=shortfall_kwh, final=True)


def validity(world, start, end):
    return {"valid_from": world.at(start), "valid_to": world.at(end)}
