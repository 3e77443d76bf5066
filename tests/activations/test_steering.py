"""Choosing who is ordered, and counting power in part."""


def read(world, activation):
    return world.api.read(f"/activations/{activation['id']}")


def amend(world, activation, **body):
    return world.api.ok("POST", f"/activations/{activation['id']}/amend", body)


def codes(world, names):
    return [world.code(name) for name in names]


def skips(world, shift):
    return dict(
        zip(world.names(shift["skipped"]), (s["reason"] for s in shift["skipped"]), strict=True)
    )


def declare(world, name, kw, start="18:00", end="19:00"):
    outage = world.span(start, end) | {"reason": "One line is down", "unavailable_kw": kw}
    world.api.ok("POST", f"/units/{world.code(name)}/unavailabilities", outage)


def alarm(world, order_id, kind):
    found = world.until(lambda: world.api.items("/alarms", order_id=order_id, kind=kind))
    return found[0]


def test_an_aggregation_is_acknowledged_by_its_sites_shares(world):
    first, second, _silent = world.aggregation("A", [900, 900, 500])
    world.api.ok("PUT", f"/sites/{first}", {"weight": 600})  # of 2,000 in all
    world.plant("B")
    activation = world.activate("18:00", "20:00", need_kw=1000)
    order_id = activation["orders"][0]["id"]
    for site, kw in (first, 300), (second, 750):
        with world.connect(site) as device:
            device.ack(device.book(lambda book: book["orders"]))
            order = world.wait_for_order(order_id, lambda o, kw=kw: o["acknowledged_kw"] == kw)
    assert (order["acknowledged_at"], order["at_risk"], order["at_risk_kw"]) == (None, False, 0)

    world.clock("12:16")
    late = read(world, activation)
    (order,), (shift,) = late["orders"], late["shifts"]
    assert (order["at_risk"], order["at_risk_kw"]) == (True, 250)
    assert (shift["acknowledged_kw"], shift["at_risk_kw"], shift["cover_kw"]) == (750, 250, 750)
    raised = alarm(world, order_id, "order_unacknowledged")
    assert raised["data"]["at_risk_kw"] == 250
    assert "250 kW of its 1,000 kW" in raised["detail"]

    shortened = amend(world, activation, end=world.at("19:00"))
    assert shortened["orders"][0]["acknowledged_kw"] == 0
    by_phone = world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 2})
    assert by_phone["acknowledged_kw"] == 1000


def test_excluded_units_keep_their_place_through_every_amendment(world):
    for name in "ABCDE":
        world.plant(name)
    activation = world.activate(need_kw=2000, exclude=codes(world, "AEA"))
    assert (world.names(activation["orders"]), world.queue()) == (["B"], list("ACDEB"))
    assert skips(world, activation["shifts"][0]) == {"A": "excluded", "E": "excluded"}

    world.api.ok("POST", f"/orders/{activation['orders'][0]['id']}/decline")
    replaced = amend(world, activation, exclude=codes(world, "BC"))
    assert world.names(replaced["orders"]) == ["B", "D"]
    assert replaced["exclude"] == codes(world, "AEBC")
    assert [o["status"] for o in replaced["orders"]] == ["issued", "issued"]
    assert [world.code("B") in warning for warning in replaced["warnings"]] == [True]

    longer = amend(world, activation, end=world.at("20:00"))
    assert (world.names(longer["orders"]), world.queue()) == (list("BDD"), list("ACEBD"))
    longest = amend(world, activation, end=world.at("21:00"), readmit=codes(world, "C"))
    assert (world.names(longest["orders"])[-1], longest["exclude"]) == ("C", codes(world, "AEB"))

    assert world.names(world.activate("22:00", "23:00", need_kw=2000)["orders"]) == ["A"]
    with world.server.client(world.credentials(world.provider, "providers")["token"]) as provider:
        seen = provider.read(f"/activations/{activation['id']}")
    assert (seen["exclude"], seen["shifts"][0]["skipped"]) == (None, [])


def test_a_named_unit_that_is_excluded_later_gets_no_more_shifts(world):
    world.plant("A")
    world.plant("B")
    activation = world.activate(units=["A", "B"])
    body = {"end": world.at("20:00"), "exclude": codes(world, "A"), "allow_partial": True}
    longer = amend(world, activation, **body)
    assert world.names(longer["orders"]) == list("ABB")
    assert skips(world, longer["shifts"][1]) == {"A": "excluded"}


def test_steering_that_cannot_be_meant_is_refused(world):
    world.plant("A", unit={"zone": "north"})
    one, need = codes(world, "A"), {"need_kw": 2000}
    for body, code, said in (
        (need | {"exclude": ["nobody"]}, "unknown_unit", "exclude: there is no unit nobody"),
        (need | {"exclude": one}, "insufficient_capacity", "kept it out"),
        (need | {"zone": "North"}, "insufficient_capacity", "No unit is in the zone North"),
        ({"units": one, "exclude": one}, "invalid_request", "just leave those units out"),
        ({"units": one, "zone": "north"}, "invalid_request", "leave them out with units"),
    ):
        problem = world.api.refused(
            422, "POST", "/activations", world.span("18:00", "19:00") | body
        )
        assert (problem["code"], said in problem["detail"]) == (code, True), problem
    path = f"/activations/{world.activate(**need)['id']}/amend"
    for body, code in (
        ({"exclude": ["nobody"]}, "unknown_unit"),
        ({"readmit": ["nobody"]}, "unknown_unit"),
        ({"exclude": one, "readmit": one}, "invalid_request"),
        ({"shift": 1, "need_kw": 1000}, "invalid_request"),
        ({"shift": 2}, "shift_not_open"),
    ):
        assert world.api.refused(422, "POST", path, body)["code"] == code


def test_a_zone_takes_its_own_units_in_turn(world):
    for name, zone in zip("ABCDE", ("south", "north", None, "north", "north"), strict=True):
        world.plant(name, unit={"zone": zone})
    path = f"/units/{world.code('B')}"
    assert world.api.ok("PUT", path, {"dispatch": "provider"})["zone"] == "north"

    north = world.activate(need_kw=2000, zone="north")
    assert (north["zone"], north["shifts"][0]["skipped"]) == ("north", [])
    assert world.names(amend(world, north, need_kw=4000)["orders"]) == ["B", "D"]
    assert world.queue() == list("ACEBD")
    assert [row["zone"] for row in world.api.items("/queue")][:3] == ["south", None, "north"]

    again = world.span("18:00", "19:00") | {"need_kw": 4000, "allow_partial": True}
    twin = world.api.refused(409, "POST", "/activations", again | {"zone": "north"})
    assert twin["activation_id"] == north["id"]
    south = world.api.ok("POST", "/activations", again | {"zone": "south"})
    assert world.names(south["orders"]) == ["A"]
    assert world.api.ok("PUT", path, {"zone": None})["zone"] is None


def test_a_partial_unavailability_costs_only_its_own_power(world):
    for name in "ABC":
        world.plant(name)
    declare(world, "A", 500)
    declare(world, "B", 2000, "20:00", "21:00")
    activation = world.activate(need_kw=3500)
    figures = [(o["reduce_kw"], o["counted_kw"], o["at_risk"]) for o in activation["orders"]]
    assert figures == [(2000, 1500, False), (2000, 2000, False)]
    assert "still ordered, and answers, for 2,000 kW" in activation["warnings"][0]
    first = activation["orders"][0]["id"]

    declare(world, "A", 800, "18:45", "20:00")
    declare(world, "B", 100)
    shown = read(world, activation)
    assert [order["at_risk_kw"] for order in shown["orders"]] == [300, 100]
    assert (shown["shifts"][0]["at_risk_kw"], shown["shifts"][0]["cover_kw"]) == (400, 3100)
    assert "300 kW of its 2,000 kW" in alarm(world, first, "order_at_risk")["detail"]
    assert world.names(amend(world, activation)["orders"]) == list("ABC")

    world.clock("19:00")
    world.meter(world.code("A1"), [875] * 4)  # it sheds the 1,500 kW that it counted for
    assert world.verification(first, verdict="failed")["shortfall_kwh"] == 500


def test_a_replacement_may_be_for_one_shift(world):
    for name in "ABCD":
        world.plant(name)
    activation = world.activate("18:00", "20:00", need_kw=2000, shift_minutes=60)
    world.clock("12:16")
    replaced = amend(world, activation, shift=2)
    assert [shift["cover_kw"] for shift in replaced["shifts"]] == [0, 2000]
    assert world.names(replaced["orders"]) == list("ABC")
