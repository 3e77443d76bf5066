"""Faults in the delivery of activation orders, on the real broker."""

import pytest

from tests.support.field import Field


def states(book):
    return [(entry["id"], entry["version"], entry["status"]) for entry in book["orders"]]


def test_an_ack_of_the_first_version_leaves_the_second_pending(world):
    with world.connect(world.plant("A")) as controller:
        activation = world.activate("18:00", "20:00", units=["A"])
        order_id, first = activation["orders"][0]["id"], controller.book()
        world.api.ok("POST", f"/orders/{order_id}/cancel")
        second = controller.book(lambda book: book["revision"] > first["revision"])
        controller.ack(first)
        acknowledged = (
            "SELECT version FROM deliveries WHERE order_id = $1 AND acknowledged_at < 'infinity'"
        )
        assert world.until(lambda: world.server.sql(acknowledged, order_id)) == [(1,)]
        order = world.api.read(f"/orders/{order_id}")
        assert (order["version"], order["acknowledged_at"]) == (2, None)
        controller.ack(second)
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])


@pytest.mark.parametrize(("clock", "status"), [("13:00", "cancelled"), ("18:20", "released")])
def test_a_cancellation_waits_for_a_site_that_was_offline(world, clock, status):
    site = world.plant("A")
    credentials, order_id = world.credentials(site), world.order("A")
    with Field(world.server, credentials) as controller:
        controller.ack(controller.book())
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    world.clock(clock)
    assert world.api.ok("POST", f"/orders/{order_id}/cancel")["acknowledged_at"] is None
    world.wait_for_order(order_id, lambda order: order["sent_at"])
    with Field(world.server, credentials) as controller:
        book = controller.book(lambda book: states(book) == [(order_id, 2, status)])
        if status == "released":
            assert controller.book() == book  # sent again, since it is unacknowledged
        controller.ack(book)
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    history = "SELECT version FROM deliveries WHERE order_id = $1 AND login = $2 ORDER BY 1"
    assert world.server.sql(history, order_id, site) == [(1,), (2,)]


def test_a_second_order_stands_beside_the_first(world):
    with world.connect(world.plant("A")) as controller:
        first = world.order("A")
        controller.ack(controller.book())
        second = world.order("A", "20:00", "21:00")
        book = controller.book(lambda book: book["revision"] == 2)
    assert states(book) == [(first, 1, "issued"), (second, 1, "issued")]


@pytest.mark.parametrize(
    ("start", "end", "words"),
    [
        ("2026-10-25T02:30", "2026-10-25T04:30+01:00", "no offset"),
        ("2026-10-25T20:00+02:00", "2026-10-25T17:30Z", "ends before it starts"),
    ],
)
def test_missing_or_mixed_offsets_are_refused_and_nothing_is_sent(world, start, end, words):
    with world.connect(world.plant("A")) as controller:
        body = {"start": start, "end": end, "units": [world.code("A")]}
        assert words in world.api.refused(422, "POST", "/activations", body)["detail"]
        order_id = world.order("A")
        book = controller.book()
    assert (book["revision"], states(book)) == (1, [(order_id, 1, "issued")])
