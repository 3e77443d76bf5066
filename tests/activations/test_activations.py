from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.world import instant


def three_plants(world):
    return [world.plant(name) for name in "ABC"]


def test_three_equal_units_rotate_two_to_a_shift(world):
    three_plants(world)
    activation = world.activate("18:00", "21:00", need_kw=4000, shift_minutes=60)
    assert world.names(activation["orders"]) == list("ABCABC")
    assert [order["shift"] for order in activation["orders"]] == [1, 1, 2, 2, 3, 3]
    first = activation["shifts"][0]
    assert (first["need_kw"], first["ordered_kw"], first["acknowledged_kw"]) == (4000, 4000, 0)
    assert (first["delivered_kw"], first["skipped"]) == (None, [])
    assert instant(first["replace_by"]) == instant(world.at("15:00"))

    world.clock("19:30")
    served = [
        (q["hours_served"], q["hours_to_serve"], q["turns"]) for q in world.api.items("/queue")
    ]
    assert (world.queue(), served) == (list("ABC"), [(1.5, 0.5, 2), (1, 1, 2), (0.5, 1.5, 2)])


@pytest.mark.parametrize(
    ("start", "end", "more", "code"),
    [
        ("15:00", "16:00", {}, "notice_too_short"),
        ("18:00", "18:45", {}, "too_short"),
        ("18:05", "19:05", {}, "not_aligned"),
        ("23:30", "24:30", {}, "outside_stress_hours"),
        ("18:00", "19:00", {"need_kw": 2001}, "insufficient_capacity"),
        ("18:00", "20:00", {"shift_minutes": 45}, "too_short"),
        ("18:00", "19:00", {"need_kw": None, "units": ["nobody"]}, "unknown_unit"),
        ("19:00", "18:00", {}, "invalid_request"),
    ],
)
def test_a_refused_activation_leaves_nothing(world, start, end, more, code):
    world.plant("A")
    world.clock("12:00:01")
    body = world.span(start, end) | {"need_kw": 2000} | more
    assert world.api.refused(422, "POST", "/activations", body)["code"] == code
    assert world.api.items("/activations", **world.span("12:00", "24:00")) == []


def test_exactly_three_hours_is_in_time(world):
    world.plant("A")
    order_id = world.order("A", "15:00", "16:00")
    world.clock("16:00")
    assert "late_notice" not in world.verification(order_id)["flags"]


def test_a_partial_activation_says_what_is_missing(world):
    world.plant("A")
    activation = world.activate(need_kw=3000, allow_partial=True)
    assert activation["shifts"][0]["ordered_kw"] == 2000
    assert "2,000 kW of the 3,000 kW" in activation["warnings"][0]


def test_skipped_units_keep_their_place_and_say_why(world):
    world.plant("A", programme_kw=199)
    world.plant("B")
    world.api.ok("PUT", f"/units/{world.code('C')}", world.unit_body())
    world.plant("D", unit={"awards": []})
    world.plant("E", programme_kw=1200)
    world.plant("F", programme_kw=None)
    outage = world.span("18:45", "20:00") | {"reason": "Furnace relining"}
    world.api.ok("POST", f"/units/{world.code('B')}/unavailabilities", outage)

    activation = world.activate(need_kw=2000)
    skipped = activation["shifts"][0]["skipped"]
    assert dict(zip(world.names(skipped), (skip["reason"] for skip in skipped), strict=True)) == {
        "A": "low_programme",
        "B": "unavailable",
        "C": "not_eligible",
        "D": "no_award",
    }
    assert [(o["reduce_kw"], o["counted_kw"]) for o in activation["orders"]] == [
        (2000, 1200),
        (2000, 2000),
    ]
    assert "no programme" in activation["warnings"][0]
    assert [q["skips"] for q in world.api.items("/queue")] == [1, 1, 1, 1, 0, 0]

    named = world.activate(units=["A", "B"], kind="test")
    assert (world.names(named["orders"]), len(named["warnings"])) == (["A", "B"], 2)
    again = world.span("18:30", "19:30") | {"units": [world.code("A")]}
    assert (
        world.api.refused(422, "POST", "/activations", again)["skipped"][0]["reason"]
        == "overlapping_order"
    )


def test_a_dry_run_changes_nothing_and_its_plan_guards_the_real_one(world):
    three_plants(world)
    preview = world.activate(need_kw=2000, dry_run=True)
    assert (preview["id"], preview["orders"][0]["id"], world.names(preview["orders"])) == (
        None,
        None,
        ["A"],
    )
    assert world.queue() == list("ABC")
    assert world.api.items("/orders", provider=world.provider) == []

    world.activate(need_kw=2000, plan=preview["plan"])
    stale = world.span("18:00", "19:00") | {"need_kw": 2000, "plan": preview["plan"]}
    assert world.api.refused(409, "POST", "/activations", stale)["code"] == "plan_changed"
    assert world.queue() == list("BCA")


def test_one_idempotency_key_issues_once(world):
    three_plants(world)
    body, key = world.span("18:00", "19:00") | {"need_kw": 2000}, {"Idempotency-Key": world.prefix}
    with ThreadPoolExecutor(4) as pool:
        replies = list(
            pool.map(lambda _: world.api.ok("POST", "/activations", body, headers=key), range(4))
        )
    assert len({reply["id"] for reply in replies}) == 1
    assert len(world.api.items("/orders", provider=world.provider)) == 1
    world.clock("17:00")  # a retry is answered even after the notice has run out
    assert world.api.ok("POST", "/activations", body, headers=key)["id"] == replies[0]["id"]
    other = world.api.refused(409, "POST", "/activations", body | {"need_kw": 1}, headers=key)
    assert other["code"] == "idempotency_key_reused"


def test_eight_activations_at_once_never_book_a_unit_twice(world):
    for name in "ABCDE":
        world.plant(name)
    body = world.span("18:00", "19:00") | {"need_kw": 2000}

    def issue(n):
        key = {"Idempotency-Key": f"{world.prefix}-{n}"}
        return world.api.post("/activations", json=body, headers=key)

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(issue, range(8)))
    assert sorted(reply.status_code for reply in replies) == [201] * 5 + [422] * 3
    assert world.names(world.api.items("/orders", provider=world.provider)) == list("ABCDE")


def test_cancelling_voids_the_order_and_gives_the_place_back(world):
    three_plants(world)
    activation = world.activate(need_kw=2000)
    assert world.queue() == list("BCA")
    for _ in range(2):
        (order,) = world.api.ok("POST", f"/activations/{activation['id']}/cancel")["orders"]
        assert (order["status"], order["version"]) == ("cancelled", 2)
    assert (order["verification"]["verdict"], order["verification"]["final"]) == ("void", True)
    assert world.queue() == list("ABC")
    world.api.refused(409, "POST", f"/activations/{activation['id']}/amend", {"need_kw": 4000})


def test_cancelling_midway_spares_the_finished_releases_the_running_and_voids_the_rest(world):
    _, site_b, _ = three_plants(world)
    activation = world.activate("18:00", "21:00", need_kw=2000, shift_minutes=60)
    world.clock("19:40")
    orders = world.api.ok("POST", f"/activations/{activation['id']}/cancel")["orders"]
    assert [order["status"] for order in orders] == ["issued", "released", "cancelled"]
    assert world.queue() == list("CAB")

    world.meter(site_b, [760, 760, 1250, 1250], start="19:00")
    released = world.verification(orders[1]["id"], final=True)
    assert (released["verdict"], released["volume_kwh"], released["shortfall_kwh"]) == (
        "passed",
        1000,
        20,
    )
    assert (
        world.api.refused(409, "POST", f"/orders/{orders[0]['id']}/cancel")["code"] == "order_ended"
    )


def test_an_order_released_in_its_first_quarter_hour_is_void_but_keeps_its_turn(world):
    three_plants(world)
    order_id = world.order("A")
    world.clock("18:14")
    order = world.api.ok("POST", f"/orders/{order_id}/cancel", {"reason": "Wind picked up"})
    assert (order["status"], order["verification"]["verdict"]) == ("released", "void")
    assert world.queue() == list("BCA")


def amend(world, activation, **body):
    return world.api.ok("POST", f"/activations/{activation['id']}/amend", body)


def standing(world, activation):
    orders = [order for order in activation["orders"] if order["status"] == "issued"]
    return [
        f"{name}{order['shift']}" for name, order in zip(world.names(orders), orders, strict=True)
    ]


def test_amending_the_need_adds_where_there_is_notice_and_cancels_the_last_picked(world):
    three_plants(world)
    activation = world.activate("18:00", "20:00", need_kw=2000, shift_minutes=60)
    world.clock("15:30")
    raised = amend(world, activation, need_kw=4000)
    assert standing(world, raised) == ["A1", "B2", "C2"]
    assert [shift["need_kw"] for shift in raised["shifts"]] == [2000, 4000]
    assert "past its notice" in raised["warnings"][0]

    assert standing(world, amend(world, activation, need_kw=1500)) == ["A1", "B2"]
    world.clock("16:15")
    path = f"/activations/{activation['id']}/amend"
    assert world.api.refused(422, "POST", path, {"need_kw": 4000})["code"] == "notice_too_short"


def test_amending_the_end_adds_shifts_or_cuts_them(world):
    three_plants(world)
    activation = world.activate("18:00", "20:00", need_kw=2000, shift_minutes=120)
    assert standing(world, amend(world, activation, end=world.at("23:00"), dry_run=True)) == [
        "A1",
        "B2",
        "C3",
    ]
    assert standing(world, amend(world, activation, end=world.at("22:00"))) == ["A1", "B2"]

    shorter = amend(world, activation, end=world.at("19:15"))
    assert standing(world, shorter) == ["A1"]
    order = shorter["orders"][0]
    assert (instant(order["end"]), order["version"]) == (instant(world.at("19:15")), 2)
    assert order["verification"]["volume_kwh"] == 2500
    path = f"/activations/{activation['id']}/amend"
    assert world.api.refused(422, "POST", path, {"end": world.at("18:30")})["code"] == "too_short"
    assert standing(world, amend(world, activation, end=world.at("20:15"))) == ["A1", "B3"]


def test_power_at_risk_is_shown_replaced_and_not_excused(world):
    for name in "ABCDEFG":
        world.plant(name)
    activation = world.activate(need_kw=8000)
    sure, declined, unavailable, _silent = (order["id"] for order in activation["orders"])
    for order_id in (sure, declined, unavailable):
        world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1, "note": "By phone"})
    world.api.ok("POST", f"/orders/{declined}/decline", {"reason": "Mid-melt"})
    outage = world.span("17:00", "18:15") | {"reason": "Breaker fault"}
    declared = world.api.ok("POST", f"/units/{world.code('C')}/unavailabilities", outage)
    assert declared["affected_orders"] == [unavailable]

    def shift():
        return world.api.read(f"/activations/{activation['id']}")["shifts"][0]

    assert (shift()["acknowledged_kw"], shift()["at_risk_kw"]) == (6000, 4000)
    world.clock("12:16")
    assert shift()["at_risk_kw"] == 6000
    replaced = amend(world, activation)
    assert (world.names(replaced["orders"]), replaced["shifts"][0]["skipped"]) == (
        list("ABCDEFG"),
        [],
    )
    assert amend(world, activation)["warnings"] == ["No order needed to change."]

    world.clock("19:00")
    world.meter(world.code("B1"), [1250] * 4)
    assert world.verification(declined, verdict="failed")["flags"] == ["declined"]
    assert "unavailable" in world.verification(unavailable)["flags"]


def test_a_withdrawn_unavailability_no_longer_counts(world):
    world.plant("A")
    path = f"/units/{world.code('A')}/unavailabilities"
    declared = world.api.ok("POST", path, world.span("18:00", "19:00") | {"reason": "Planned"})
    world.api.ok("DELETE", f"{path}/{declared['id']}")
    assert world.activate(need_kw=2000)["orders"][0]["flags"] == []
    assert world.api.items(path)[0]["withdrawn_at"] is not None


def test_each_quarter_hour_takes_the_last_programme_that_covers_it(world):
    world.plant("A")  # with 5,000 kW all day
    path = f"/units/{world.code('A')}/programmes"
    for periods in (
        [("17:00", "18:15", "4100.125"), ("18:45", "19:15", "10000"), ("19:45", "22:00", "4300")],
        [("19:00", "19:30", "4400")],
        [("17:00", "18:00", "1"), ("20:00", "21:00", "2")],  # on both sides of the window
    ):
        world.api.ok(
            "POST", path, {"periods": [world.span(a, b) | {"kw": kw} for a, b, kw in periods]}
        )
    orders = world.activate("18:00", "20:00", units=["A"], shift_minutes=120)["orders"]
    for order in (*orders, world.api.read(f"/orders/{orders[0]['id']}")):
        periods = order["verification"]["periods"]
        expected = [4100.125, 5000, 5000, 10000, 4400, 4400, 5000, 4300]
        assert [p["programme_kw"] for p in periods] == expected
        first = periods[1]["programmes"][0]["id"]
        assert [p["programmes"][0]["id"] - first for p in periods] == [1, 0, 0, 1, 2, 2, 0, 1]
