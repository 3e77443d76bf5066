import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from tests.support.world import instant

STREAM = {"Accept": "text/event-stream"}


@contextmanager
def following(api, headers=(), **params):
    with api.stream("GET", "/events", headers=STREAM | dict(headers), params=params) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield (json.loads(line[6:]) for line in response.iter_lines() if line.startswith("data: "))


def types(world, **filters):
    found = world.api.items("/events", provider=world.provider, **filters)
    return [event["type"] for event in found if not event["type"].startswith("alarm")]


def active(world, *kinds):
    def probe():
        found = world.api.items("/alarms", provider=world.provider, active=True)
        return [{a["kind"]: a for a in found}] if {a["kind"] for a in found} == set(kinds) else None

    return world.until(probe, 15)[0]


def test_an_orders_life_is_told_in_order_and_a_dry_run_is_not(world):
    world.plant("A")
    world.activate(units=["A"], dry_run=True)
    assert types(world) == []
    activation = world.activate("18:00", "20:00", units=["A"])
    order_id = activation["orders"][0]["id"]
    world.wait_for_order(order_id, lambda order: order["sent_at"])
    world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})
    world.api.ok("POST", f"/activations/{activation['id']}/amend", {"end": world.at("19:00")})
    world.wait_for_order(order_id, lambda order: order["sent_at"])
    world.api.ok("POST", f"/orders/{order_id}/decline", {"reason": "Line\nbreak"})
    world.api.ok("POST", f"/orders/{order_id}/cancel")
    world.wait_for_order(order_id, lambda order: order["sent_at"])
    life = "issued sent acknowledged amended sent declined cancelled verified sent"
    assert types(world, limit=2) == [f"order.{step}" for step in life.split()]
    with following(world.api, after=0, order_id=order_id, type="order.declined") as events:
        assert next(events)["data"]["reason"] == "Line\nbreak"


def test_a_stream_shows_a_provider_its_own_resumes_and_ends_with_its_token(world):
    world.plant("A")
    world.plant("B", unit={"provider": world.add_provider("R")})
    body = {"name": "feed", "role": "provider", "provider": world.provider}
    token = world.api.ok("POST", "/tokens", body)
    api = world.server.client(token["token"])
    with following(api) as events:
        world.order("B")
        order_id = world.order("A")
        first = next(events)
    assert (first["type"], first["order_id"]) == ("order.issued", order_id)
    with following(api, {"Last-Event-ID": str(first["id"])}, after=0) as events:
        assert next(events)["type"] == "order.sent"
        world.api.ok("DELETE", f"/tokens/{token['id']}")
        world.api.ok("POST", f"/orders/{order_id}/cancel")
        assert list(events) == []
    world.api.refused(422, "GET", "/events", headers=STREAM | {"Last-Event-ID": str(2**62)})
    site = world.server.client(world.credentials(world.code("A1"))["token"])
    site.refused(403, "GET", "/events", headers=STREAM)
    site.refused(403, "GET", "/alarms")


def test_no_event_is_seen_while_an_earlier_one_may_still_commit(world):
    world.plant("A")
    waiting = "SELECT FROM pg_locks WHERE NOT granted AND classid = x'52454CFF'::integer"
    with ThreadPoolExecutor() as pool:
        with world.server.holding("SELECT add_event('alarm.raised', NULL, NULL, '{}')"):
            issuing = pool.submit(world.order, "A")
            world.until(lambda: world.server.sql(waiting))
            assert (types(world), issuing.done()) == ([], False)
        issuing.result()
    assert types(world)[0] == "order.issued"


def test_streams_outnumber_the_pool_and_end_cleanly_at_shutdown(own_world):
    world = own_world
    world.plant("A")
    with ExitStack() as stack:
        streams = [stack.enter_context(following(world.api)) for _ in range(20)]
        order_id = world.order("A")
        assert {next(events)["order_id"] for events in streams} == {order_id}
        world.server.stop()
        for events in streams:  # one that was cut off would raise
            assert {event["type"] for event in events} <= {"order.sent"}
    assert "Traceback" not in world.server.log.read_text()


def test_alarms_are_raised_and_cleared_once_on_the_sandboxs_clock(world):
    sites = world.aggregation("A", [500] * 3)
    order_id = world.order("A")
    world.clock("12:15:01")
    (late,) = active(world, "order_unacknowledged").values()
    assert (late["order_id"], instant(late["raised_at"])) == (
        order_id,
        instant(world.at("12:15:01")),
    )
    world.api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})
    world.api.ok("POST", f"/orders/{order_id}/decline")
    active(world, "order_at_risk")

    def silent():
        return active(world, "order_at_risk", "ordered_sites_silent")["ordered_sites_silent"][
            "data"
        ]

    def report(codes):
        readings = [{"site": code, "ts": world.at("17:45"), "p_kw": 1} for code in codes]
        world.api.ok("POST", "/telemetry", readings)

    world.clock("17:45")
    assert (silent()["sites_silent"], silent()["sites"]) == (3, sites)
    report(sites[:2])
    world.until(lambda: silent()["sites"] == sites[2:])
    report(sites[2:])
    active(world, "order_at_risk")
    world.clock("19:00")
    active(world)
    told = world.api.items("/events", order_id=order_id, type=["alarm.raised", "alarm.cleared"])
    assert sorted((e["data"]["kind"], e["type"]) for e in told) == [
        (kind, f"alarm.{change}")
        for kind in ("order_at_risk", "order_unacknowledged", "ordered_sites_silent")
        for change in ("cleared", "raised")
    ]
    assert world.server.as_role("provider", provider=world.add_provider("R")).items("/alarms") == []
