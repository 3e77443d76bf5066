"""Choosing who is ordered, and counting power in part."""


def read(world, activation):
    return world.api.read(f"/activations/{activation['id']}")


def amend(world, activation, **body):
    return world.api.ok("POST", f"/activations/{activation['id']}/amend", body)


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
