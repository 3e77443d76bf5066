"""What only happens to many sites or orders at once."""

from tests.support.world import instant


def test_a_crowd_is_rolled_up_once_the_quarter_hour_has_settled(world):
    def set_clock(clock):
        """Running, though barely: a sandbox that stands still holds nothing back."""
        world.api.ok("POST", "/sandbox/clock", {"now": world.at(clock), "speed": 0.001})

    ordered = world.plant("A")
    crowd = world.aggregation("B", [100] * 600)
    world.order("A")
    set_clock("18:15")
    record = world.readings(40, "18:00", "18:15", every_seconds=60)
    items = [reading | {"site": site} for site in (ordered, *crowd) for reading in record]
    world.api.ok("POST", "/telemetry", items)

    def kwh(site):
        path = f"/sites/{site}/consumption"
        return world.api.ok("GET", path, params=world.span("18:00", "18:15"))["items"][0]["kwh"]

    world.until(lambda: kwh(ordered) == 10)
    set_clock("18:16:59")
    held = """SELECT sum(cardinality(site_ids)) FROM dirty_quarters
              WHERE start_at = $1 AND held_until > now()"""
    assert world.server.sql(held, instant(world.at("18:00"))) == [(600,)]
    assert kwh(crowd[0]) is None
    set_clock("18:17")
    world.until(lambda: kwh(crowd[0]) == kwh(crowd[-1]) == 10)


def test_orders_verified_together_keep_their_own_figures(world):
    sites = [world.plant(name) for name in "ABC"]
    preview = world.activate(units="ABC", dry_run=True)["orders"]
    issued = world.activate(units="ABC")["orders"]
    stored = [world.api.read(f"/orders/{order['id']}") for order in issued]
    for shown in (preview, issued):
        assert [o["verification"] for o in shown] == [o["verification"] for o in stored]
        assert [o["sites_total"] for o in shown] == [1, 1, 1]

    world.clock("18:59")  # a meter's clock may be a little ahead
    for site, kwh in zip(sites, (750, 760, 800), strict=True):
        world.meter(site, [kwh] * 4)
    world.clock("19:00")
    found = [world.verification(order["id"], final=True) for order in issued]
    assert [(v["verdict"], v["shortfall_kwh"], v["revision"]) for v in found] == [
        ("passed", 0, 1),
        ("passed", 40, 1),
        ("failed", 200, 1),
    ]
