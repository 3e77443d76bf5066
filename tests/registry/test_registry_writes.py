"""A write changes only what it names, leaves the past alone, and takes nothing from an order."""

from datetime import timedelta
from random import Random

from tests.support.registry import as_provider, consumed_kwh, cups_of, load_by_cups
from tests.support.world import instant, new_cups

YEAR = {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}


def sheet(*rows, columns="code,unit,cups,tariff,contracted_kw"):
    return "\n".join([columns, *(",".join(map(str, row)) for row in rows)])


def test_a_new_site_joins_now_and_only_staff_back_date(world):
    award = {"firm_kw": 1000, "price_eur_per_mw_year": "20000"} | world.span("18:00", "19:00")
    sites = world.aggregation("A", [600, 600], unit={"awards": [award]})
    world.clock("19:00")
    for site in sites:
        world.meter(site, [75] * 4)

    def availability():
        found = world.api.read(f"/units/{world.code('A')}/availability")
        return found["available_kw"], found["penalty_eur"], found["final"]

    before, api = availability(), as_provider(world)
    assert (before[0], before[2]) == (600, True)
    assert float(before[1]) < 0
    for name, who in (("X", api), ("Y", world.api)):
        added = who.ok("PUT", f"/sites/{world.code(name)}", world.site_body("A", 900))
        assert instant(added["valid_from"]) == instant(world.at("19:00"))
    assert availability() == before

    earlier = {"valid_from": world.at("18:00")}
    api.refused(403, "PUT", f"/sites/{world.code('X')}", earlier)
    api.refused(403, "PUT", f"/sites/{world.code('Z')}", world.site_body("A", 900) | earlier)
    api.refused(403, "DELETE", f"/sites/{sites[0]}", params=earlier)
    world.api.ok("PUT", f"/sites/{world.code('Y')}", earlier)
    assert not availability()[2]


def test_an_order_keeps_its_sites_cups(world):
    real, idle = new_cups(), new_cups()
    site = world.plant("A", cups=real)
    order_id = world.order("A")
    world.clock("12:05")
    as_provider(world).ok("PUT", f"/sites/{site}", {"cups": idle})
    world.clock("19:00")
    load_by_cups(world, {real: [1200] * 4, idle: [1] * 4})
    world.verification(order_id, verdict="failed", final=True, shortfall_kwh=4 * (1200 - 750))
    world.api.ok("POST", "/sites/confirm", {"sites": [site]})
    assert consumed_kwh(world, world.api, site) == [1200] * 4


def test_a_removed_site_reports_and_is_loaded_for_its_order(world):
    site, api = world.plant("A"), as_provider(world)
    cups, own = cups_of(world, site), world.server.client(world.credentials(site)["token"])
    order_id = world.order("A")
    api.ok("DELETE", f"/sites/{site}")
    world.clock("19:00")
    assert own.ok("POST", "/telemetry", world.readings(2800, end="18:30"))["stored"] == 60
    assert api.ok("POST", "/telemetry", world.readings(2800, "18:30", site=site))["stored"] == 60
    world.verification(order_id, verdict="passed", waiting_for=["fiscal_readings"])
    load_by_cups(world, {cups: [1250] * 4 + [700] * 4}, start="17:00")
    world.verification(order_id, verdict="passed", final=True, flags=[])
    world.clock("20:00")
    own.refused(401, "POST", "/telemetry", world.readings(2800, "19:30", "19:31"))


def test_what_is_left_out_is_kept_and_null_clears(world):
    site = world.plant("A", unit={"dispatch": "provider"}, loss_percent=4, weight=2)
    path = f"/sites/{site}"
    world.api.ok("PUT", path, {"generation_kw": 50})
    before = world.api.read(path)
    five = sheet([site, world.code("A"), before["cups"], "6.1TD", 6000])
    for api in (world.api, as_provider(world)):
        answer = api.ok("POST", "/sites", content=five)
        assert (answer["updated"], answer["unchanged"], answer["changes"]) == (0, 1, [])
    assert world.api.read(path) == before

    cells = sheet([site, "", "null", 75], columns="code,loss_percent,weight,generation_kw")
    world.api.ok("POST", "/sites", content=cells)
    found = world.api.read(path)
    assert (found["loss_percent"], found["weight"], found["generation_kw"]) == (4, None, 75)
    assert world.api.ok("PUT", path, {"loss_percent": None})["loss_percent"] is None
    world.api.refused(422, "PUT", path, {"tariff": None})
    world.api.refused(422, "PUT", f"/sites/{world.code('X')}", {"unit": world.code("A")})

    unit = world.api.ok("PUT", f"/units/{world.code('A')}", world.unit_body())
    assert (unit["dispatch"], unit["changes"]) == ("provider", [])
    path = f"/providers/{world.provider}"
    world.api.ok("PUT", path, {"tax_id": "B12345674", "contacts": [{"name": "Ana"}]})
    provider = world.api.ok("PUT", path, {"name": "New", "contacts": None})
    assert (provider["tax_id"], provider["contacts"]) == ("B12345674", [])


def test_scheduled_changes_stand_and_each_change_is_named(world):
    leaving, growing, gone = world.aggregation("A", [600, 600, 600], weight=1, generation_kw=5)
    unit, api = world.code("A"), as_provider(world)
    exported = api.get("/exports/sites.csv", params={"unit": unit}).content
    api.ok("DELETE", f"/sites/{leaving}", params={"valid_from": world.at("20:00")})
    api.ok("PUT", f"/sites/{growing}", {"contracted_kw": 900, "valid_from": world.at("20:00")})
    api.ok("DELETE", f"/sites/{gone}")

    answer = api.ok("POST", "/sites", content=exported)
    assert (answer["changes"], f"{gone} was retired" in answer["warnings"][0]) == ([], True)
    assert world.api.refused(409, "PUT", f"/sites/{gone}", {"weight": 2})["code"] == "retired"
    items = [{"code": code, "contracted_kw": 600, "weight": 2} for code in (leaving, growing)]
    preview = api.ok("POST", "/sites?dry_run=true", {"items": items})["changes"]
    assert [(c["code"], list(c["old"]), float(c["new"]["weight"])) for c in preview] == [
        (leaving, ["weight"], 2),
        (growing, ["weight"], 2),
    ]
    api.ok("POST", "/sites", {"items": items})
    tonight = api.items("/sites", unit=unit, at=world.at("20:00"))
    assert [(s["code"], s["contracted_kw"], s["weight"]) for s in tonight] == [(growing, 900, 2)]
    entry = world.api.items("/audit", action="sites.put", **world.span("00:00", "24:00"))[-1]
    assert [(c["code"], list(c["new"])) for c in entry["details"]["changes"]] == [
        (leaving, ["weight"]),
        (growing, ["weight"]),
    ]


def test_an_awards_price_changes_only_from_a_date_once_it_has_begun(own_world):
    world = own_world
    award = {"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | YEAR
    world.plant("A", unit={"awards": [award], "valid_to": None})
    world.api.ok("POST", "/sandbox/clock", {"now": "2027-02-10T09:00+01:00"})
    path, body = f"/units/{world.code('A')}", {"awards": [award | {"price_eur_per_mw_year": 30000}]}

    def january_eur():
        return [line["amount_eur"] for line in world.api.read("/settlements/2027-01")["lines"]]

    assert world.api.refused(422, "PUT", path, body)["code"] == "date_needed"
    assert january_eur() == ["3333.33"]
    world.api.ok("PUT", path, body | {"valid_from": YEAR["start"]})
    assert january_eur() == ["5000.00"]


def test_a_programme_sent_before_sites_left_holds_the_pass_that_needs_them(world):
    """Four sites draw 2,000 kW under a ceiling of 2,201; all six would draw 3,000."""
    sites = world.aggregation("A", [900] * 6, programme_kw=3201)
    others = world.aggregation("B", [900] * 6, programme_kw=3201)
    honest = world.aggregation("C", [900] * 6, programme_kw=3201)
    api = as_provider(world)
    for site in (*sites[4:], *others[4:], *honest[4:]):
        answer = api.ok("DELETE", f"/sites/{site}", params={"valid_from": world.at("17:00")})
        assert "programme that was sent before this change" in answer["warnings"][0]
    world.programme("C", 2000, "17:00")
    orders = [world.order(name) for name in "ABC"]
    world.clock("19:00")
    for some, kwh in ((sites, 125), (others, 25), (honest, 50)):
        for site in some[:4]:
            world.meter(site, [125] * 4 + [kwh] * 4, start="17:00")

    held = world.verification(orders[0], verdict="passed", waiting_for=["operator"])
    assert "programme_stale" in held["flags"]
    # At 400 kW it would pass even if both had stayed, at their contracted 1,800.
    assert "programme_stale" in world.verification(orders[1], final=True)["flags"]
    world.verification(orders[2], verdict="passed", final=True, flags=[])


def test_a_site_that_leaves_and_comes_back_makes_no_programme_stale(world):
    sites = world.aggregation("A", [600] * 3)
    dates = {"valid_from": world.at("17:00")}
    world.api.ok("DELETE", f"/sites/{sites[0]}", params=dates)
    world.api.ok("PUT", f"/sites/{sites[0]}", dates)
    order_id = world.order("A")
    world.clock("19:00")
    for site in sites:
        world.meter(site, [400], step=timedelta(hours=1))
    assert "programme_stale" not in world.verification(order_id, final=True)["flags"]


def test_one_reduction_cannot_serve_two_units_orders(world):
    (moved, copied, _), api = world.aggregation("A", [600] * 3), as_provider(world)
    world.aggregation("B", [600] * 2)
    cups = cups_of(world, copied)
    world.order("A")
    api.ok("DELETE", f"/sites/{copied}")
    for site, body in (
        (moved, {"unit": world.code("B")}),
        (world.code("X"), world.site_body("B", 600, cups=cups)),
    ):
        assert api.refused(409, "PUT", f"/sites/{site}", body)["code"] == "under_order"
        api.ok("PUT", f"/sites/{site}", body | {"valid_from": world.at("19:00")})


def test_a_masked_cups_loads_only_on_a_site_that_it_could_be(world):
    site = world.plant("A")
    cups = cups_of(world, site)
    world.clock("19:00")

    def post(named, path=f"/sites/{site}/meter-readings"):
        header, row = world.meter_file([7]).split("\n")
        return world.api.post(path, content=f"cups,{header}\n{named},{row}").json()

    assert post("ES0021" + "X" * 14)["code"] == "wrong_cups"
    assert post(cups[:6] + "X" * 14, "/meter-readings")["code"] == "no_readings"
    for named in (cups[:6] + "X" * 14, cups[:6] + "*" * 10 + cups[16:]):
        assert post(named)["stored"] == 1


def test_no_sequence_of_a_providers_registry_writes_moves_what_is_final(world, property_runs):
    award = {"firm_kw": 1000, "price_eur_per_mw_year": "20000"} | world.span("17:00", "19:00")
    sites = world.aggregation("A", [900] * 3, unit={"awards": [award]}, loss_percent=None)
    world.aggregation("B", [900] * 2)
    api, random = as_provider(world), Random(12)
    order_id = world.order("A")
    world.clock("19:00")
    world.real_k()
    for site in sites:
        world.meter(site, [60] * 8, start="17:00")
    verdict = world.verification(order_id, verdict="failed", final=True)

    def availability():
        found = world.api.read(f"/units/{world.code('A')}/availability")
        return [found[name] for name in ("available_kw", "penalty_eur", "final", "hours")]

    before, taken = availability(), 0
    assert (float(before[1]) < 0, before[2]) == (True, True)
    for _ in range(property_runs * 4):
        site = random.choice([*sites, world.code("X"), world.code("Y")])
        fields = world.site_body(random.choice("AB"), random.choice([1, 1000]))
        fields |= {"tariff": random.choice(["3.0TD", "6.4TD"]), "generation_kw": 500, "weight": 9}
        body = {name: value for name, value in fields.items() if random.random() < 0.8}
        for name in ("valid_from", "valid_to"):
            if random.random() < 0.3:
                body[name] = world.at(f"{random.randrange(16, 23)}:00")
        if random.random() < 0.15:
            dates = {name: body[name] for name in body.keys() & {"valid_from"}}
            answer = api.delete(f"/sites/{site}", params=dates)
        else:
            answer = api.put(f"/sites/{site}", json=body)
        assert answer.status_code < 500, answer.text
        taken += answer.is_success
        assert availability() == before
    assert taken > property_runs
    world.meter(sites[0], [61], start="16:00")  # has the order looked at again
    assert world.verification(order_id) == verdict
