"""What is being delivered, as the worker keeps it, and the alarms that follow from it."""

import pytest

from tests.support.browser import Reader
from tests.support.live import alarms_of, draw, shift_live, wait_for_round
from tests.support.world import instant


def test_an_order_and_its_shift_show_what_the_verdict_later_finds(world):
    lossy, eager = world.plant("A", loss_percent=4), world.plant("B")
    world.real_k(k=1.25)
    activation = world.activate(units=["A", "B"])
    first, second = (order["id"] for order in activation["orders"])
    for order_id in (first, second):
        world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})
    assert activation["shifts"][0]["live"] is None
    assert world.api.read(f"/orders/{first}/progress")["live"] is None

    draw(world, {lossy: 4800, eager: 5000}, "17:59", "18:00")  # these say nothing of the order
    world.clock("18:00:05")
    assert shift_live(world, activation) == (None, 4000)

    draw(world, {lossy: 2800}, "18:00", "18:30")
    assert shift_live(world, activation) == (2060, 2000)  # 5,000 less 2,800 and 5% of losses
    draw(world, {eager: 1000}, "18:00", "18:30")
    assert shift_live(world, activation) == (6060, 0)
    live = world.api.read(f"/orders/{second}/progress")["live"]
    assert (live["delivered_kw"], instant(live["as_of"])) == (4000, instant(world.at("18:30")))

    draw(world, {lossy: 2800, eager: 1000}, "18:30", "19:00")
    world.verification(first, delivered_kwh=2060)
    world.verification(second, delivered_kwh=4000)
    assert world.api.read(f"/activations/{activation['id']}")["shifts"][0]["live"] is None
    assert alarms_of(world, "order_failing", "shift_short", active=None) == []


def test_silent_sites_give_a_range_and_sites_over_their_limits_are_listed(world):
    sites = world.aggregation("G", [400] * 10, programme_kw=2000)  # each may draw 100 kW of its 200
    activation = world.activate(units=["G"])
    path = f"/orders/{activation['orders'][0]['id']}/progress"
    loads = dict(zip(sites, [90, 130, 90, 110, 90, 90, 100, 100, 100], strict=False))
    draw(world, loads, "18:00", "18:01")
    assert shift_live(world, activation) == (900, 100)

    found = world.api.read(path)
    assert (found["outlook"], found["complete"]) == ("on_track_where_known", False)
    assert (found["projected_kwh"], found["projected_high_kwh"]) == (0, pytest.approx(100))
    over = [tuple(site.values()) for site in found["sites_over_limit"]]
    assert over == [(sites[1], 130, 100, 30), (sites[3], 110, 100, 10)]

    page = Reader.of(world.server).text(path.removesuffix("/progress"))
    assert "Delivering now ≥ 0.90 MW Unknown: 0.10 MW. As of 18:01:00" in page
    assert "At the end, at this rate 0 % – 200 %" in page  # noqa: RUF001
    assert f"{sites[1]} 130.0 kW 100.0 kW 30.0 kW {sites[3]}" in page

    world.api.ok("POST", "/sandbox/clock", {"now": world.at("18:01"), "speed": 0.001})
    assert world.api.read(path)["sites_over_limit"] == found["sites_over_limit"]  # the worker's
    world.clock("18:02:30")
    assert shift_live(world, activation) == (None, 1000)
    assert world.api.read(path)["outlook"] == "unknown"


def test_samples_stand_in_for_a_quarter_hour_that_is_not_yet_rolled_up(world):
    site = world.plant("A")
    world.programme("A", 9000, "18:15", "19:00")
    path = f"/orders/{world.order('A')}/progress"
    draw(world, {site: 3040}, "18:00", "18:14:59")
    with world.server.holding("LOCK quarter_hours IN SHARE MODE"):
        draw(world, {site: 7040}, "18:15", "18:15:01")
        found = world.api.read(path)
    assert (found["outlook"], found["spent_kwh"], found["projected_kwh"]) == ("on_track", 10, 40)


def test_an_interruption_shows_what_it_sheds_from_its_draw_before_the_notice(world):
    site = world.contract("C", small=4, pmax_kw=2000)
    world.programme("C", 24_000)
    activation = world.interrupt(units=["C"])
    order_id = activation["orders"][0]["id"]
    world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})
    draw(world, {site: 23_000}, "17:00", "18:00")
    world.settle()

    draw(world, {site: 23_000}, "18:00", "18:00:30")
    assert shift_live(world, activation) == (0, 0)
    wait_for_round(world)
    failing, short = alarms_of(world, "order_failing", "shift_short")
    assert (failing["order_id"], failing["data"]["outlook"]) == (order_id, "heading_for_failure")
    assert short["data"]["short_kw"] == activation["shifts"][0]["need_kw"]

    draw(world, {site: 1500}, "18:00:30", "18:01")
    assert shift_live(world, activation) == (21_500, 0)
    draw(world, {site: 1500}, "18:01", "19:00")
    world.verification(order_id, delivered_kwh=pytest.approx(21_500, rel=0.01))


def test_a_failing_order_raises_one_alarm_which_stands_until_it_is_seen_to_recover(world):
    site = world.plant("A")
    activation = world.activate("18:00", "22:00", units=["A"])  # 400 kWh to spend
    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/ack", {"version": 1})

    def after(kw, start, end):
        draw(world, {site: kw} if kw else {}, start, end)
        wait_for_round(world)
        return [alarm["id"] for alarm in alarms_of(world, "order_failing", "shift_short")]

    assert after(5000, "18:00", "18:00:15") == []  # it is ramping
    assert after(2990, "18:00:15", "18:01") == []
    assert after(5000, "18:01", "18:01:10") == []  # a spike
    raised = after(5000, "18:01:10", "18:01:30")
    failing, short = alarms_of(world, "order_failing", "shift_short")
    assert failing["detail"].endswith("goes on like this. It is delivering 0 kW of 2,000 kW.")
    assert (short["data"]["short_kw"], short["provider"]) == (2000, None)

    assert after(2990, "18:01:30", "18:02:30") == raised
    assert after(5000, "18:02:30", "18:03") == raised
    assert after(None, "18:03", "18:08") == raised  # silence is no recovery
    assert after(2990, "18:08", "18:10:30") == []
    assert len(alarms_of(world, "order_failing", "shift_short", active=None)) == 2


def test_a_gap_in_the_past_does_not_keep_the_alarm_of_a_unit_that_has_recovered(world):
    site = world.plant("A")
    order_id = world.order("A", "18:00", "22:00")
    draw(world, {site: 5000}, "18:00", "18:01")
    world.until(lambda: alarms_of(world, "order_failing"))
    draw(world, {site: 2900}, "18:10", "18:20")
    world.until(lambda: not alarms_of(world, "order_failing"))
    assert world.api.read(f"/orders/{order_id}/progress")["outlook"] == "unknown"


def test_a_shift_is_short_for_a_small_unit_that_fails_and_not_for_a_large_ones_ripple(world):
    large, small = world.plant("L", 50_000, 60_000, contracted_kw=90_000), world.plant("S")
    for order in world.activate(units=["L", "S"])["orders"]:
        world.api.ok("POST", f"/orders/{order['id']}/ack", {"version": 1})
    draw(world, {large: 10_000, small: 3000}, "18:00", "18:30")
    draw(
        world, {large: 14_000, small: 3000}, "18:30", "18:30:05"
    )  # 2,000 of 2,500 kWh, if it stays
    wait_for_round(world)
    assert alarms_of(world, "shift_short") == []
    draw(world, {large: 10_000, small: 5000}, "18:30:05", "18:31")
    wait_for_round(world)
    assert [alarm["data"]["short_kw"] for alarm in alarms_of(world, "shift_short")] == [2000]


def test_figures_that_the_worker_no_longer_renews_are_unknown(world):
    site = world.plant("A")
    activation = world.activate(units=["A"])
    draw(world, {site: 3000}, "18:00", "18:01")
    assert shift_live(world, activation) == (2000, 0)

    with world.server.holding("SELECT FROM chores WHERE name = 'live' FOR UPDATE"):
        world.server.sql("UPDATE live_orders SET measured_at = measured_at - interval '16 s'")
        live = world.api.read(f"/activations/{activation['id']}")["shifts"][0]["live"]
    assert (live["delivered_kw"], live["unknown_kw"]) == (None, 2000)
    assert instant(live["as_of"]) == instant(world.at("18:01"))
