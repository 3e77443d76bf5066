"""From an operator's call to a verdict, through every layer."""

from tests.support.server import eventually
from tests.support.world import instant


def test_an_order_is_delivered_acknowledged_metered_and_verified(own_world):
    world, api = own_world, own_world.api
    site = world.plant("A", loss_percent=None)  # 6.1TD in P1: 6.7%
    with world.connect(site) as controller:
        order_id = world.activate(need_kw=2000)["orders"][0]["id"]

        book = controller.book(lambda book: book["orders"])
        (entry,) = book["orders"]
        assert (entry["id"], entry["version"], entry["status"]) == (order_id, 1, "issued")
        assert instant(entry["start"]) == instant("2027-01-12T17:00:00Z")
        # 3,000 kW at busbars / (1 + 1.5 x 0.067) = 2,726.0336...
        assert [limit["kw"] for limit in entry["limits"]] == [2726.033] * 4
        controller.ack(book)
        order = world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        assert order["sent_at"] is not None
        assert (order["phase"], order["verification"]["verdict"]) == ("upcoming", "pending")

        world.clock("19:00")
        controller.send("telemetry", world.readings(2700))
        provisional = world.verification(order_id, verdict="passed")
    assert (provisional["final"], provisional["flags"]) == (False, [])
    assert [(p["metered_kwh"], p["source"]) for p in provisional["periods"]] == [(675, "power")] * 4

    world.meter(site, [700, 690, 740, 760])
    world.verification(order_id, verdict="failed", waiting_for=["k", "operator"])
    world.real_k()
    disputed = world.verification(order_id, waiting_for=["operator"])
    assert disputed["flags"] == ["metering_conflict"]
    decision = {"verdict": "failed", "reason": "The fiscal meter is sealed, and was checked."}
    api.ok("POST", f"/orders/{order_id}/decision", decision)
    final = world.verification(order_id, final=True)
    assert (final["verdict"], final["shortfall_kwh"], final["shortfall_percent"]) == (
        "failed",
        100.5,
        5.025,
    )
    assert [p["busbar_kwh"] for p in final["periods"]] == [746.9, 736.23, 789.58, 810.92]

    revisions = api.items(f"/orders/{order_id}/verifications")
    assert [r["revision"] for r in revisions] == list(range(1, final["revision"] + 1))
    assert [r["verdict"] for r in revisions[-4:]] == ["passed", *["failed"] * 3]
    assert revisions[-1]["periods"][3]["sites"] == [
        {
            "site": site,
            "metered_kwh": 760,
            "loss_percent": 6.7,
            "busbar_kwh": 810.92,
            "busbar_high_kwh": 810.92,
            "source": "meter",
            "estimated": False,
        }
    ]
    assert eventually(lambda: world.server.metric("relevo_readings_stored_total")) == 120
