from datetime import date, timedelta

import pytest

from tests.support.server import Server
from tests.support.world import World, instant

HOUR = timedelta(hours=1)


@pytest.mark.parametrize(
    ("programme_kw", "kwh", "verdict", "shortfall_kwh", "flags"),
    [
        pytest.param(5000, [775] * 4, "failed", 100, [], id="on the edge"),
        pytest.param(5000, [775, 775, 775, 774.999], "passed", 99.999, [], id="a watt-hour under"),
        pytest.param(1200, [10] * 4, "passed", 40, [], id="programme below the order"),
        pytest.param(0, [300] * 4, "passed", 0, ["programme_incorrect"], id="zero programme"),
        pytest.param(
            5000, [700, None, 700, 700], "unverifiable", 0, ["metering_missing"], id="a hole"
        ),
        pytest.param(None, [700] * 4, "unverifiable", 0, ["programme_missing"], id="no programme"),
    ],
)
def test_worked_examples(world, programme_kw, kwh, verdict, shortfall_kwh, flags):
    site = world.plant("A", programme_kw=programme_kw)
    order_id = world.order("A")
    world.clock("19:00")
    world.meter(site, kwh)
    found = world.verification(order_id)
    assert (found["verdict"], found["shortfall_kwh"], found["flags"]) == (
        verdict,
        shortfall_kwh,
        flags,
    )
    assert found["final"] == (not flags)


def test_a_late_programme_never_becomes_the_baseline(world):
    site = world.plant("A", programme_kw=4000)
    baseline = world.programme("A", 5000, "18:00", "19:00")
    first = world.order("A")
    # The clock stands still, so only the order of commits tells these two programmes apart.
    assert "already ordered" in world.programme("A", 3000, "18:00", "20:00")["warnings"][0]
    world.api.ok("POST", f"/orders/{first}/cancel")
    second = world.order("A", "18:30", "19:30")

    world.clock("19:30")
    world.meter(site, [750, 750, 250, 250], start="18:30")
    found = world.verification(second, final=True)
    assert [period["programme_kw"] for period in found["periods"]] == [5000, 5000, 3000, 3000]
    assert (found["verdict"], found["periods"][0]["programmes"][0]["id"]) == (
        "passed",
        baseline["id"],
    )
    assert len(world.api.items(f"/units/{world.code('A')}/programmes")) == 3


def test_later_changes_to_the_registry_never_rewrite_an_order(world):
    sites = world.aggregation("A", [900, 900])
    order_id = world.order("A")
    backdated = {"valid_from": world.at("00:00")}
    world.api.ok(
        "PUT", f"/units/{world.code('A')}", world.unit_body(1500, "aggregation", **backdated)
    )
    world.api.ok("DELETE", f"/sites/{sites[1]}", params=backdated)
    world.clock("19:00")
    for site in sites:
        world.meter(site, [70] * 4)
    found = world.verification(order_id, final=True)
    assert (found["volume_kwh"], found["shortfall_kwh"]) == (1000, 4 * (140 - 125))


def test_each_source_outranks_the_one_below(world):
    site = world.plant("A")
    world.clock("19:05")

    def energy():
        (item,) = world.api.items(f"/sites/{site}/consumption", **world.span("18:00", "18:15"))
        return item["kwh"], item["source"], item["estimated"]

    def send(items):
        world.api.ok("POST", "/telemetry", [item | {"site": site} for item in items])

    assert energy() == (None, None, False)
    send(world.readings(400, "18:00:10", "18:15"))
    world.until(lambda: energy() == (100, "power", False))
    send([{"ts": world.at("18:00"), "e_kwh": 5000}, {"ts": world.at("18:15"), "e_kwh": 5101.5}])
    world.until(lambda: energy() == (101.5, "counter", False))
    send([world.span(f"18:{m:02}", f"18:{m + 5:02}") | {"kwh": 34} for m in (0, 5, 10)])
    assert energy() == (102, "interval", False)
    world.meter(site, [103], api=world.server.as_role("provider", provider=world.provider))
    assert energy() == (103, "interval", False)
    world.meter(site, [40], quality="estimated", api=world.server.as_role("metering"))
    assert energy() == (40, "meter", True)
    world.meter(site, [55])
    world.meter(site, [41], quality="estimated")
    assert energy() == (55, "meter", False)
    assert len(world.api.items(f"/sites/{site}/meter-readings", limit=2)) == 7


def test_a_reading_ten_days_late_revises_the_verdict(own_world):
    world = own_world
    site = world.plant("A")
    order_id = world.order("A")
    world.clock(f"{19 + 240}:00")
    assert world.verification(order_id)["verdict"] == "unverifiable"
    world.api.ok("POST", "/telemetry", world.readings(3200, site=site))
    assert world.verification(order_id, verdict="failed")["shortfall_kwh"] == 200


def test_a_file_loaded_again_does_not_undo_a_correction(world):
    site = world.plant("A")
    order_id = world.order("A")
    world.clock("19:00")
    first = world.meter(site, [800] * 4)
    world.verification(order_id, verdict="failed")
    world.meter(site, [700] * 4)
    corrected = world.verification(order_id, verdict="passed")
    repeated = world.meter(site, [800] * 4)
    assert (repeated["stored"], repeated["upload_id"]) == (0, first["upload_id"])
    assert world.api.read(f"/orders/{order_id}")["verification"] == corrected
    original = world.api.get(f"/uploads/{first['upload_id']}/content")
    assert original.text == world.meter_file([800] * 4)


def test_an_hourly_fiscal_reading_is_compared_as_one_period(world):
    site = world.plant("A")
    order_id = world.order("A", "18:00", "19:15")
    world.clock("20:00")
    world.meter(site, [3050, 3000], step=HOUR)
    found = world.verification(order_id, shortfall_kwh=50)
    assert (found["verdict"], found["flags"]) == (
        "unverifiable",
        ["hourly_metering", "metering_missing"],
    )
    assert [period["metered_kwh"] for period in found["periods"]] == [3050, None]
    items = world.api.items(f"/sites/{site}/consumption", **world.span("17:45", "19:15"))
    assert [item["kwh"] for item in items] == [None, 3050, None]


def test_k_adds_a_revision_and_an_estimate_never_replaces_a_real_one(world):
    site = world.plant("A", loss_percent=10)
    order_id = world.order("A")
    world.clock("19:00")
    world.meter(site, [700] * 4)
    assert world.verification(order_id, waiting_for=["k"])["shortfall_kwh"] == 4 * (770 - 750)
    world.api.ok("POST", "/k-factors", {"periods": [world.span("18:00", "19:00") | {"k": 1.2}]})
    world.api.ok(
        "POST",
        "/k-factors",
        {"periods": [world.span("18:00", "19:00") | {"k": 0.5}], "estimated": True},
    )
    assert world.verification(order_id, verdict="failed")["shortfall_kwh"] == 4 * (784 - 750)
    assert [k["k"] for k in world.api.items("/k-factors", **world.span("18:00", "19:00"))] == [
        1.2
    ] * 4


def test_a_programme_far_above_consumption_before_the_order_is_flagged(world):
    site = world.plant("A")
    order_id = world.order("A")
    world.meter(site, [750] * 4, start="11:00")
    world.clock("19:00")
    world.meter(site, [750] * 4)
    found = world.verification(order_id)
    assert (found["verdict"], found["flags"]) == ("passed", ["programme_inflated"])

    next_id = world.order("A", start="22:00", end="23:00")  # issued just after it has obeyed
    world.clock("23:00")
    world.meter(site, [750] * 4, start="22:00")
    assert world.verification(next_id, final=True)["flags"] == []


def test_an_operators_decision_stands_until_an_operator_changes_it(world):
    site = world.plant("A")
    order_id = world.order("A")
    operator, path = world.server.as_role("operator"), f"/orders/{order_id}/decision"
    decision = {"verdict": "passed", "reason": "The meter's own log shows the cut"}
    assert operator.refused(409, "POST", path, decision)["code"] == "order_not_ended"
    world.clock("19:00")
    operator.refused(422, "POST", path, decision | {"reason": "  "})
    decided = operator.ok("POST", path, decision)["verification"]
    assert (decided["verdict"], decided["final"], decided["revision"]) == ("passed", True, 2)

    world.meter(site, [1250] * 4)
    revised = world.verification(order_id, revision=3)
    assert (revised["verdict"], revised["decision"]["computed_verdict"]) == ("passed", "failed")
    change = {"verdict": "failed", "reason": "Fiscal data came", "revision": 3}
    changed = operator.ok("POST", path, change)
    assert changed["verification"]["verdict"] == "failed"
    assert world.names(world.api.items("/orders", provider=world.provider, verdict="failed")) == [
        "A"
    ]


def test_a_shift_shows_what_was_delivered_and_what_is_unknown(world):
    site = world.plant("A")
    world.plant("B")
    activation = world.activate(need_kw=4000)
    world.clock("19:00")
    world.meter(site, [700, 700, 800, 800])
    for order in activation["orders"]:
        world.verification(order["id"])
    (shift,) = world.api.read(f"/activations/{activation['id']}")["shifts"]
    assert (shift["delivered_kw"], shift["delivery_unknown_kw"]) == (2000, 2000)


def test_an_order_keeps_the_settings_it_was_issued_under(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_NETTING": "true"}) as server:
        world = World(server)
        sites = [world.plant(name, loss_percent=None) for name in "AB"]
        with_netting = world.order("A")
    with Server(tmp_path / "data") as world.server:
        without = world.order("B")
        world.clock("19:00")
        world.real_k()
        for site in sites:
            world.meter(site, [700, 690, 740, 760])
        found = world.verification(with_netting, final=True)
        assert (found["verdict"], found["shortfall_kwh"], found["shortfall_percent"]) == (
            "passed",
            83.63,
            4.1815,
        )
        assert world.verification(without, final=True)["verdict"] == "failed"


@pytest.mark.parametrize(
    ("day", "now", "start", "end", "quarter_hours"),
    [
        # 00:00 to 04:00 on the clock is 3 hours in March and 5 in October.
        (
            date(2027, 3, 28),
            "2027-03-27T21:00+01:00",
            "2027-03-28T00:00+01:00",
            "2027-03-28T04:00+02:00",
            92,
        ),
        (
            date(2027, 10, 31),
            "2027-10-30T21:00+02:00",
            "2027-10-31T00:00+02:00",
            "2027-10-31T04:00+01:00",
            100,
        ),
    ],
)
def test_clock_change_days(tmp_path, day, now, start, end, quarter_hours):
    hours = 4 + (quarter_hours - 96) // 4
    with Server(tmp_path / "data") as server:
        world, api, window = (
            World(server, day, first="-03:00"),
            server.admin,
            {"start": start, "end": end},
        )
        assert instant(api.read("/clock")["now"]) == instant(now)
        api.ok("PUT", "/stress-hours/2027", {"periods": [window]})
        site = world.plant("A")
        orders = api.ok("POST", "/activations", window | {"need_kw": 2000, "shift_minutes": 60})[
            "orders"
        ]
        assert len(orders) == hours

        world.clock("05:00")
        begin = int(instant(start).timestamp())
        readings = [
            {"site": site, "ts": begin + s, "p_kw": 3000 + 60 * (s // 3600)}
            for s in range(0, hours * 3600, 60)
        ]
        api.ok("POST", "/telemetry", readings)
        for n, order in enumerate(orders):
            verdict = "passed" if n < 2 else "failed"
            assert world.verification(order["id"], verdict=verdict)["shortfall_kwh"] == 60 * n
        assert (
            len(api.items(f"/sites/{site}/consumption", limit=7, **world.span("00:00", "24:00")))
            == quarter_hours
        )
