"""Order books and their acknowledgements, on the real broker."""

import queue

import pytest

from tests.support.field import Field


def has_orders(book):
    return book["orders"]


def test_sites_get_their_share_and_the_order_waits_for_all_of_them(world):
    sites = world.aggregation("A", [300, 900], programme_kw=1400, loss_percent=10)
    with (
        world.connect(sites[0]) as small,
        world.connect(sites[1]) as large,
        world.connect(world.provider, "providers") as platform,
    ):
        order_id = world.order("A")
        books = [client.book(has_orders) for client in (small, large, platform)]
        # 400 kW at busbars, shared 1:3, over 1.15.
        assert [book["orders"][0]["limits"][0]["kw"] for book in books] == [86.956, 260.869, 400]
        platform.ack(books[2])
        small.ack(books[0])
        order = world.wait_for_order(order_id, lambda order: order["sites_acknowledged"])
        assert (order["sites_acknowledged"], order["sites_total"], order["acknowledged_at"]) == (
            1,
            2,
            None,
        )
        waiting = world.api.items(f"/orders/{order_id}/deliveries", acknowledged=False)
        assert [delivery["login"] for delivery in waiting] == [sites[1]]
        large.ack(books[1])
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])


def test_a_provider_that_dispatches_its_own_sites_acknowledges_for_them(world):
    sites = world.aggregation("A", [900, 900], unit={"dispatch": "provider"})
    with world.connect(world.provider, "providers") as platform:
        order_id = world.order("A")
        platform.ack(platform.book(has_orders))
        order = world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        assert order["acknowledged_by"] == world.provider
        assert [d["login"] for d in world.api.items(f"/orders/{order_id}/deliveries")] == [
            world.provider
        ]
        world.clock("19:00")
        platform.send("telemetry", [r for site in sites for r in world.readings(250, site=site)])
        world.verification(order_id, verdict="passed")


def test_a_site_that_connects_later_gets_every_open_order_and_none_that_ended(world):
    site = world.plant("A", programme_kw=None)
    world.programme("A", 5000, "18:00", "18:30")
    later, earlier = world.order("A", "20:00", "21:00"), world.order("A")
    world.wait_for_order(earlier, lambda order: order["sent_at"])
    with world.connect(site) as controller:
        book = controller.book()
        assert [entry["id"] for entry in book["orders"]] == [earlier, later]
        assert [limit["kw"] for limit in book["orders"][0]["limits"]] == [3000, 3000, None, None]
        world.clock("19:00")
        after = controller.book(lambda new: new["revision"] > book["revision"])
        assert [entry["id"] for entry in after["orders"]] == [later]
        controller.ack(after)
        world.wait_for_order(later, lambda order: order["acknowledged_at"])
    assert world.api.read(f"/orders/{earlier}")["acknowledged_at"] is None


def test_a_cancellation_is_a_new_version_that_an_old_ack_does_not_cover(world):
    site = world.plant("A")
    with world.connect(site) as controller:
        order_id = world.order("A")
        first = controller.book(has_orders)
        world.api.ok("POST", f"/orders/{order_id}/cancel")
        second = controller.book(lambda book: book["revision"] > first["revision"])
        assert [(e["version"], e["status"], e["limits"]) for e in second["orders"]] == [
            (2, "cancelled", [])
        ]

        controller.ack(first)
        controller.ack({"revision": 99})
        assert controller.book() == second  # sent again, since it is still unacknowledged
        assert world.api.read(f"/orders/{order_id}")["acknowledged_at"] is None
        assert [r["reason"] for r in world.api.items("/rejections", site=site)] == ["bad_ack"]
        stale = world.api.refused(409, "POST", f"/orders/{order_id}/ack", {"version": 1})
        assert stale["code"] == "wrong_version"

        controller.ack(second)
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    assert world.server.sql("SELECT send_at FROM books WHERE login = $1", site) == [(None,)]


def test_a_sites_token_acknowledges_for_that_site_alone(world):
    sites = world.aggregation("A", [900, 900])
    order_id = world.order("A")
    for n, site in enumerate(sites, 1):
        api = world.server.client(world.credentials(site)["token"])
        order = api.ok("POST", f"/orders/{order_id}/ack", {"version": 1})
        assert (order["sites_acknowledged"], order["acknowledged_at"] is not None) == (n, n == 2)


def test_new_credentials_replace_the_old_and_disconnect_them(world):
    site = world.plant("A")
    old = world.credentials(site)
    with Field(world.server, old) as connected:
        new = world.credentials(site)
        assert connected.dropped.get(timeout=30)
    with Field(world.server, old) as stale, Field(world.server, new) as fresh:
        assert (stale.accepted, fresh.accepted) == (False, True)
        world.server.client(old["token"]).refused(401, "GET", "/me")
        world.api.ok("DELETE", f"/sites/{site}/credentials")
        assert fresh.dropped.get(timeout=30)
    world.server.client(new["token"]).refused(401, "GET", "/me")


def test_a_login_reaches_only_its_own_topics(world):
    own, other = world.plant("A"), world.plant("B")
    with world.connect(own) as intruder, world.connect(other) as victim:
        intruder.subscribe("relevo/#")
        order_id = world.order("B")
        book = victim.book(has_orders)
        intruder.send(f"{victim.prefix}/telemetry", {"ts": world.at("11:00"), "p_kw": 1})
        intruder.send(f"{victim.prefix}/acks", {"revision": book["revision"]})
        intruder.send("orders", {"revision": 9, "orders": []}, retain=True)
        intruder.send("telemetry", {"ts": world.at("11:00"), "p_kw": 1, "site": other})
        intruder.send(
            f"relevo/v1/providers/{own}/telemetry",
            {"ts": world.at("11:00"), "p_kw": 1, "site": other},
        )
        intruder.send("telemetry", {"ts": world.at("11:00"), "p_kw": 2})
        world.until(lambda: world.api.items(f"/sites/{own}/telemetry"))
        for inbox in (intruder.books, intruder.others):
            with pytest.raises(queue.Empty):
                inbox.get_nowait()
    assert world.api.items(f"/sites/{other}/telemetry") == []
    assert world.api.read(f"/orders/{order_id}")["acknowledged_at"] is None
    with Field(world.server, {"username": None, "password": None}) as anonymous:
        assert not anonymous.accepted
