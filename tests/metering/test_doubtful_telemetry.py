"""Each site is contracted at 3,000 kW, and must keep to 1,500 kW from 18:00 to 19:00."""

import json
from pathlib import Path

import pytest

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedMeter
from tests.support.modbus import address, devices
from tests.support.world import instant

CASES = Path(__file__).parents[3] / "shared/cases"


def plant(world, name, **site):
    return world.plant(name, firm_kw=1000, programme_kw=2500, contracted_kw=3000, **site)


def hour(world, p_kw, e_kwh=None, start="17:59", end="19:01", **more):
    """Each of `p_kw` and `e_kwh` is a constant, or a function of the seconds since 18:00."""
    zero = instant(world.at("18:00")).timestamp()
    items = world.readings(None, start, end, 10, **more)
    for item in items:
        for name, value in (("p_kw", p_kw), ("e_kwh", e_kwh)):
            item[name] = value(item["ts"] - zero) if callable(value) else value
    return items


def send(world, site, items):
    return world.api.ok("POST", "/telemetry", [item | {"site": site} for item in items])


def counts(reply):
    return reply["stored"], reply["repeated"], [(e["row"], e["reason"]) for e in reply["errors"]]


def wait_for_quarters(world, site, expected):
    """Wait for the energy and doubt of the order's quarter-hours."""
    query = """
        SELECT kwh::float8, doubt FROM quarter_hours JOIN sites ON id = site_id
        WHERE code = $1 AND start_at >= $2 ORDER BY start_at LIMIT 4"""
    start = instant(world.at("18:00"))
    world.until(lambda: list(map(tuple, world.server.sql(query, site, start))) == expected)


def health(world, site, state):
    path = f"/sites/{site}/health"
    return world.until(lambda: (found := world.api.read(path))["state"] == state and found)


def test_what_cannot_be_true_is_unknown_and_health_says_why_until_it_is_mended(world):
    reverse, frozen, zeros = (plant(world, name) for name in "RFZ")
    orders = {name: world.order(name) for name in "RFZ"}
    world.clock("19:01")
    with world.connect(reverse) as controller:
        controller.send("telemetry", hour(world, lambda s: -2400 + s % 7, 12.5))
        wait_for_quarters(world, reverse, [(None, "reversed")] * 4)
    send(world, frozen, hour(world, 1300.25, 500_000.5))
    send(world, zeros, hour(world, lambda s: 2400 if s < 0 else 0))

    wait_for_quarters(world, frozen, [(None, "frozen")] * 4)
    wait_for_quarters(world, zeros, [(0, "zeros")] * 4)
    for name, verdict in (("R", "unverifiable"), ("F", "unverifiable"), ("Z", "passed")):
        flags = ["metering_missing"] * (name != "Z") + ["metering_suspect"]
        world.verification(orders[name], verdict=verdict, final=False, flags=flags)
    quarters = world.api.items(f"/sites/{reverse}/consumption", **world.span("18:00", "19:00"))
    assert [quarter["kwh"] for quarter in quarters] == [None] * 4
    for site, words in ((reverse, "fitted backwards"), (frozen, "stand still"), (zeros, "as 0")):
        assert words in health(world, site, "readings_suspect")["detail"]
    found = health(world, frozen, "readings_suspect")
    assert (found["doubt"], instant(found["doubt_at"])) == ("frozen", instant(world.at("18:45")))
    world.until(lambda: world.server.metric('relevo_sites{state="readings_suspect"}') == 3)

    world.clock("19:31")
    send(world, reverse, hour(world, 2400, start="19:01", end="19:31"))
    assert health(world, reverse, "ok")["doubt"] is None
    send(world, reverse, hour(world, -2400, start="17:30", end="17:59"))  # an older doubt
    doubted = "SELECT count(doubt) FROM quarter_hours JOIN sites ON id = site_id WHERE code = $1"
    world.until(lambda: world.server.sql(doubted, reverse)[0][0] == 7)
    assert world.api.read(f"/sites/{reverse}/health")["state"] == "ok"


def test_honest_oddities_count(world):
    steady, idle, over, metered = (plant(world, name) for name in "SIOM")
    declared = plant(world, "D", generation_kw=1000)
    contracted = world.contract("C", associated_generation=True)
    orders = {name: world.order(name) for name in "SOD"}
    world.clock("19:01")
    for site, items, kwh in [
        (steady, hour(world, 1360), 340),
        (idle, hour(world, 0, start="16:00"), 0),
        (over, hour(world, 4500), 1125),
        (declared, hour(world, -800, 12.5), 0),
        (metered, hour(world, -800, 12.5, gen_kw=1000), 0),
        (contracted, hour(world, -8000), 0),
    ]:
        assert send(world, site, items)["rejected"] == 0
        wait_for_quarters(world, site, [(kwh, None)] * 4)
        health(world, site, "ok")
    for name, verdict in (("S", "passed"), ("O", "failed"), ("D", "passed")):
        world.verification(orders[name], verdict=verdict, flags=[])


def test_a_sentinel_and_watts_are_set_aside_and_power_outranks_a_coarse_counter(world):
    sentinel, watts, coarse = (plant(world, name) for name in "SWC")
    orders = [world.order(name) for name in "SC"]
    world.clock("19:01")
    reply = send(world, sentinel, hour(world, lambda s: 4_294_967.295 if s == 600 else 1360))
    assert counts(reply) == (371, 0, [(67, "out_of_range")])
    send(world, coarse, hour(world, 1360, lambda s: 500_000 + 1360 * s / 3600 // 100 * 100))
    for site, order in zip((sentinel, coarse), orders, strict=True):
        wait_for_quarters(world, site, [(340, None)] * 4)
        world.verification(order, verdict="passed", flags=[])

    refusal = world.api.refused(422, "POST", "/telemetry", hour(world, 1_360_000, site=watts))
    assert "beyond the 9,000 kW" in refusal["detail"]
    assert "send kW, not W" in health(world, watts, "readings_rejected")["detail"]
    records = [world.span("18:00", "18:15") | {"kwh": kwh} for kwh in (340_000, 2250)]
    reply = send(world, watts, records)
    assert counts(reply) == (1, 0, [(1, "out_of_range")])
    assert "send kWh, not Wh" in reply["errors"][0]["detail"]


def test_items_that_share_a_time_fill_each_other_and_the_first_value_stays(world):
    site = plant(world, "A")

    def at(minute, **fields):
        return {"ts": world.at(f"11:0{minute}"), **fields}

    first = [at(0, e_kwh=5), at(0, p_kw=1), at(0, p_kw=2), at(0, p_kw=1), at(1, p_kw=3), {"ts": 0}]
    assert counts(send(world, site, first)) == (3, 1, [(3, "conflict"), (6, "malformed")])
    second = [at(1, p_kw=4, q_kvar=9), at(1, p_kw=3, e_kwh=6), at(1, gen_kw=7), at(0, e_kwh=5)]
    assert counts(send(world, site, second)) == (2, 1, [(1, "conflict")])
    with world.connect(site) as controller:
        controller.send("telemetry", at(1, e_kwh=8))
        conflicts = {"site": site, "reason": "conflict"}
        world.until(lambda: len(world.api.items("/rejections", **conflicts)) == 3)

    stored = world.api.items(f"/sites/{site}/telemetry")
    assert [(r["p_kw"], r["q_kvar"], r["e_kwh"], r["gen_kw"]) for r in stored] == [
        (1, None, 5, None),
        (3, None, 6, 7),
    ]
    assert "e_kwh is 8.0, but 6.0" in health(world, site, "readings_rejected")["detail"]


def test_a_record_that_is_sent_again_with_another_energy_is_a_conflict(world):
    site = plant(world, "A")
    records = [world.span("11:00", "11:15") | {"kwh": kwh} for kwh in (600, 600.0, 300)]
    assert counts(send(world, site, records)) == (1, 1, [(3, "conflict")])
    refusal = world.api.refused(422, "POST", "/telemetry", records[2] | {"site": site})
    assert refusal["code"] == "conflict"
    assert "kwh is 300, but 600 kWh was already sent" in refusal["detail"]
    quarters = world.api.items(f"/sites/{site}/consumption", **world.span("11:00", "11:15"))
    assert [quarter["kwh"] for quarter in quarters] == [600]


def test_a_provider_cannot_hide_an_overdraw_that_it_has_reported(world):
    def just_after(items):
        return [item | {"ts": item["ts"] + 0.001} for item in items]

    tricks = {
        "A": (just_after(hour(world, 0)), "lowered"),
        "B": (just_after(hour(world, -2400)), "reversed"),
        "C": (hour(world, None, lambda s: 1000 + s / 3), "counter_disagrees"),
        "D": (hour(world, None, 500_000.5), "frozen"),
    }
    sites = {name: plant(world, name) for name in tricks}
    orders = {name: world.order(name) for name in tricks}
    world.clock("19:01")
    for name, site in sites.items():
        send(world, site, hour(world, 2400))
        world.verification(orders[name], verdict="failed")

    provider = world.server.as_role("provider", provider=world.provider)
    for name, (items, doubt) in tricks.items():
        provider.ok("POST", "/telemetry", [item | {"site": sites[name]} for item in items])
        wait_for_quarters(world, sites[name], [(600, doubt)] * 4)
        world.verification(orders[name], verdict="failed")


def test_a_meter_that_is_doubtful_from_the_start_only_puts_a_failure_off(world):
    sites = {name: plant(world, name) for name in "RF"}
    orders = {name: world.order(name) for name in sites}
    world.clock("19:01")
    send(world, sites["R"], hour(world, -2400))
    send(world, sites["F"], hour(world, 1300.25, 500_000.5))
    for name, site in sites.items():
        world.verification(orders[name], verdict="unverifiable", waiting_for=["fiscal_readings"])
        world.meter(site, [600] * 4)
        world.verification(orders[name], verdict="failed", final=True, flags=[])


def test_a_power_station_may_deliver_far_more_than_it_may_draw_and_cannot_hide_too_little(world):
    site = world.plant("B", programme_kw=None, contracted_kw=50, unit={"kind": "storage"})
    world.clock("19:01")
    reply = send(world, site, hour(world, lambda s: -4_294_967.295 if s == 600 else -1600))
    assert counts(reply) == (371, 0, [(67, "out_of_range")])
    wait_for_quarters(world, site, [(400, None)] * 4)
    send(world, site, hour(world, None, gen_kw=100_000))
    wait_for_quarters(world, site, [(400, "out_of_range")] * 4)


def test_only_staff_explain_an_export_afterwards(world):
    site = plant(world, "A")
    order = world.order("A")
    world.clock("19:01")
    send(world, site, hour(world, -800))
    wait_for_quarters(world, site, [(None, "reversed")] * 4)

    provider = world.server.as_role("provider", provider=world.provider)
    provider.ok("PUT", f"/sites/{site}", {"generation_kw": 1000})
    send(world, site, hour(world, None, 12.5))  # so that the hour is rolled up again
    send(world, site, hour(world, -800, start="19:01", end="19:02"))
    world.clock("19:15")
    world.until(lambda: not world.server.sql("SELECT FROM dirty_quarters"))
    world.verification(order, verdict="unverifiable")

    since = {"valid_from": world.at("12:00")}
    world.api.ok("PUT", f"/sites/{site}", {"generation_kw": 1000} | since)
    wait_for_quarters(world, site, [(0, None)] * 4)
    world.verification(order, verdict="passed", flags=[])
    world.api.ok("PUT", f"/sites/{site}", {"generation_kw": None} | since)
    wait_for_quarters(world, site, [(None, "reversed")] * 4)
    world.verification(order, verdict="unverifiable")


def test_a_polled_meter_is_doubted_alike(world):
    def sample(name, minute):
        return {
            "reversed": Sample(-2400, 0, 12.5),
            "frozen": Sample(1300, 0, 500_000.5),
            "zeros": Sample(0, 0, 0),
            "coarse": Sample(1360, 0, 500_000 + 1360 * minute // 6000 * 100),
        }[name]

    expected = {
        "reversed": (None, "reversed"),
        "frozen": (None, "frozen"),
        "zeros": (0, "zeros"),
        "coarse": (340, None),
    }
    meters = {name: SimulatedMeter("em24-e1", sample(name, 0)) for name in expected}
    world.clock("18:00")
    with devices(dict(enumerate(meters.values(), 1))) as link:
        sites = {
            name: plant(
                world,
                name,
                modbus=address(link.port, "em24-e1", device_id=number),
                valid_to=world.at("24:00"),
            )
            for number, name in enumerate(meters, 1)
        }
        polled = "SELECT FROM readings JOIN sites ON id = site_id WHERE code = ANY($1) AND ts = $2"
        for minute in range(16):
            for name, meter in meters.items():
                meter.show(sample(name, minute))
            world.clock(f"18:{minute:02}")
            at = instant(world.at(f"18:{minute:02}"))
            world.until(lambda at=at: len(world.server.sql(polled, [*sites.values()], at)) == 4)
        for name, (kwh, doubt) in expected.items():
            wait_for_quarters(world, sites[name], [(kwh, doubt)])
            assert health(world, sites[name], "readings_suspect" if doubt else "too_slow")


def test_live_progress_shows_no_reduction_that_a_meter_only_seems_to_make(world):
    sites = {"R": plant(world, "R"), "F": plant(world, "F")}
    sites["G"] = plant(world, "G", generation_kw=2400)
    orders = {name: world.order(name) for name in sites}
    world.clock("18:17")
    for name, p_kw in (("R", -2400), ("F", 1300.25), ("G", -2400)):
        send(world, sites[name], hour(world, p_kw, 12.5, end="18:17"))
        health(world, sites[name], "ok" if name == "G" else "readings_suspect")

    for name, kw in (("R", None), ("F", None), ("G", 0)):
        progress = world.api.read(f"/orders/{orders[name]}/progress")
        assert [sample["busbar_kw"] for sample in progress["samples"]] == [kw] * 2
        assert progress["quarters"][0]["draw"]["busbar_kw"] == kw


def test_an_orders_quarter_hours_follow_the_settings_at_its_issue(own_world):
    world, server = own_world, own_world.server
    ordered, other = plant(world, "A"), plant(world, "B")
    world.order("A")
    server.stop()
    server.env |= {
        "RELEVO_COUNTER_GAP_SECONDS": "10",
        "RELEVO_POWER_HOLD_SECONDS": "10",
        "RELEVO_COUNTER_MAX_RATIO": "1",
    }
    server.start()
    world.clock("19:05")

    # Over today's range and further apart than today's hold, but within those of the order.
    for site in (other, ordered):
        send(world, site, world.readings(4000, "18:00", "18:15", 60))
        send(world, site, world.readings(2000, "18:15", "18:30", 10))
    wait_for_quarters(world, ordered, [(1000, None), (500, None)])
    wait_for_quarters(world, other, [(None, "out_of_range"), (500, None)])

    # A counter's closing value, 50 s after the quarter-hour, is beyond today's reach.
    send(world, ordered, [{"ts": world.at("18:30"), "e_kwh": 1000}])
    send(world, ordered, [{"ts": world.at("18:44:10"), "e_kwh": 1340}])
    world.until(lambda: not server.sql("SELECT FROM dirty_quarters"))
    send(world, ordered, [{"ts": world.at("18:45:50"), "e_kwh": 1380}])
    wait_for_quarters(world, ordered, [(1000, None), (500, None), (360, None)])


@pytest.mark.skipif(not CASES.exists(), reason="the shared cases are absent")
def test_the_shared_cases(world):
    cases = {
        "reversed-ct": ("unverifiable", None, "reversed"),
        "frozen-meter": ("unverifiable", None, "frozen"),
        "sentinel": ("passed", 340, None),
        "coarse-counter": ("passed", 340, None),
        "same-time-two-messages": ("passed", 340, None),
    }
    sites = {name: plant(world, name) for name in cases}
    orders = {name: world.order(name) for name in cases}
    world.clock("19:01")
    for name, (verdict, kwh, doubt) in cases.items():
        items = json.loads((CASES / f"{name}.json").read_text())
        with world.connect(sites[name]) as controller:
            controller.send("telemetry", [i | {"ts": world.at(i["ts"][11:19])} for i in items])
            wait_for_quarters(world, sites[name], [(kwh, doubt)] * 4)
        world.verification(orders[name], verdict=verdict)
