"""Nothing is lost or doubled when a part dies. Everything here runs on loopback."""

import signal

from tests.support.field import Field
from tests.support.server import eventually


def count(world):
    return world.server.sql("SELECT count(*) FROM readings")[0][0]


def test_an_order_that_was_unsent_at_a_kill_goes_out_after_the_restart(own_world):
    world, server = own_world, own_world.server
    credentials, token = world.credentials(world.plant("A")), server.connection["token"]
    dispatcher = server.child("dispatch")
    dispatcher.suspend()
    order_id = world.order("A", "15:00", "16:00")
    world.clock("12:01:01")
    assert world.api.read(f"/orders/{order_id}")["sent_at"] is None
    server.stop(signal.SIGKILL)
    dispatcher.kill()

    server.start()
    assert server.connection["token"] == token
    with Field(server, credentials) as controller:
        assert [entry["id"] for entry in controller.book()["orders"]] == [order_id]
    assert world.wait_for_order(order_id, lambda order: order["sent_at"])["flags"] == [
        "late_notice"
    ]


def test_readings_received_but_not_committed_come_again_and_are_stored_once(own_world):
    world, server = own_world, own_world.server
    readings = world.readings(1, "11:00", "12:00", 10)
    with world.connect(world.plant("A")) as controller:
        controller.send("telemetry", readings[0])
        eventually(lambda: count(world))
        with server.holding("LOCK readings"):
            for reading in readings[1:]:
                controller.send("telemetry", reading)
            eventually(
                lambda: server.sql(
                    "SELECT FROM pg_stat_activity"
                    " WHERE application_name = 'relevo ingest' AND wait_event_type = 'Lock'"
                )
            )
            server.child("ingest").kill()
        eventually(lambda: count(world) == 360)
    eventually(lambda: server.metric("relevo_readings_stored_total") == 360)


def test_a_killed_database_is_restarted_and_loses_no_reading(own_world):
    world, server = own_world, own_world.server
    with world.connect(world.plant("A")) as controller:
        postgres = server.child("postgres")
        for n, reading in enumerate(world.readings(1, "11:00", "12:00", 10)):
            controller.send("telemetry", reading)
            if n == 100:
                postgres.kill()
        eventually(lambda: not postgres.is_running() and server.is_ready())
        eventually(lambda: server.metric("relevo_readings_stored_total") > 300)
        eventually(lambda: count(world) == 360)


def test_a_killed_broker_gets_its_books_back_and_ingest_subscribes_again(own_world):
    world, server = own_world, own_world.server
    credentials = world.credentials(world.plant("A"))
    order_id = world.order("A")
    with Field(server, credentials) as controller:
        controller.ack(controller.book(lambda book: book["orders"]))
        world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        server.child("mosquitto").kill()
        eventually(lambda: server.log.read_text().count("had no session") == 2)
    eventually(server.is_ready)
    with Field(server, credentials) as controller:
        assert [entry["id"] for entry in controller.book()["orders"]] == [order_id]
        controller.send("telemetry", {"ts": world.at("11:00"), "p_kw": 1})
        eventually(lambda: count(world))
