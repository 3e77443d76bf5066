"""MQTT faults that need a broker which outlives Relevo, here one that queues only 10 messages."""

import asyncio
import time

import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, connect
from tests.support.server import Server, eventually
from tests.support.servers.broker import external_broker
from tests.support.world import QUARTER, World, instant


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    directory = tmp_path_factory.mktemp("faults")
    with (
        external_broker(directory, "allow_anonymous true\nmax_queued_messages 10") as port,
        Server(directory / "data", "--mqtt-url", f"mqtt://127.0.0.1:{port}") as server,
    ):
        yield World(server, first="13:00")


def as_ingest(world, *, keep_session):
    address = Address("127.0.0.1", world.server.connection["mqtt_port"])
    return connect(address, "relevo.ingest", keep_session=keep_session)


def powers(world, site):
    return [reading["p_kw"] for reading in world.api.items(f"/sites/{site}/telemetry")]


def energies(world, site, start, end):
    items = world.api.items(f"/sites/{site}/consumption", **world.span(start, end))
    return [item["kwh"] for item in items]


def test_readings_published_while_relevo_is_down_are_all_stored(outside):
    site = outside.plant("A")
    with outside.connect(site) as controller:
        outside.server.stop()
        for n in (1, 2, 3):
            controller.send("telemetry", {"ts": outside.at(f"11:0{n}"), "p_kw": n})
    outside.server.start()
    eventually(lambda: powers(outside, site) == [1, 2, 3])


def test_what_a_full_queue_drops_shows_as_a_gap(outside):
    site, midnight = outside.plant("B"), instant(outside.at("00:00"))
    edges = [(midnight + n * QUARTER).isoformat() for n in range(51)]
    with outside.connect(site) as controller:
        outside.server.stop()  # and its database with it
        for n in range(50):
            controller.send("telemetry", {"start": edges[n], "end": edges[n + 1], "kwh": 5})
    outside.server.start()
    eventually(lambda: energies(outside, site, "00:00", "12:30") == [5] * 10 + [None] * 40)


def test_the_embedded_broker_has_a_large_explicit_queue(sandbox):
    config = (sandbox.directory / "mosquitto" / "data" / "mosquitto.conf").read_text()
    assert "max_queued_messages 5000000" in config.splitlines()


def test_a_kept_session_gains_missing_topics_and_a_retained_reading_keeps_its_time(outside):
    async def leave_a_session_with_one_topic():
        async with as_ingest(outside, keep_session=False):
            pass
        async with as_ingest(outside, keep_session=True) as session:
            session.subscribe(["relevo/v1/sites/+/acks"])
            while not session.subscribed:
                await session.receive(1, 1, 0)

    site = outside.plant("C")
    with outside.connect(site) as controller:
        outside.server.stop()
        asyncio.run(leave_a_session_with_one_topic())
        controller.send("telemetry", {"ts": outside.at("10:00"), "p_kw": 500}, retain=True)
    outside.server.start()
    (reading,) = eventually(lambda: outside.api.items(f"/sites/{site}/telemetry"))
    assert instant(reading["ts"]) == instant(outside.at("10:00"))
    assert energies(outside, site, "10:00", "13:00") == [None] * 12


def test_a_bad_message_is_set_aside_once_and_acknowledged(outside):
    site = outside.plant("D")
    with outside.connect(site) as controller:
        for clock, p_kw in (("11:00", 1), ("11:01", "n/a"), ("11:02", 2)):
            controller.send("telemetry", {"ts": outside.at(clock), "p_kw": p_kw})
        eventually(lambda: powers(outside, site) == [1, 2])
        # Acknowledgements go in order, so this one's commit follows them.
        controller.send("telemetry", {"ts": outside.at("11:03"), "p_kw": 3})
        eventually(lambda: len(powers(outside, site)) == 3)
        outside.server.child("ingest").kill()
        controller.send("telemetry", {"ts": outside.at("11:04"), "p_kw": 4})
        eventually(lambda: len(powers(outside, site)) == 4)
    (rejection,) = outside.api.items("/rejections", site=site)
    assert "p_kw" in rejection["detail"]


def test_a_foreign_client_with_the_same_id_is_named_and_backed_off_from(outside):
    async def seconds_until_pushed_out():
        started = time.monotonic()
        with pytest.raises(BrokerError):  # noqa: PT012
            async with as_ingest(outside, keep_session=True) as foreign, asyncio.timeout(30):
                while True:
                    await foreign.receive(1, 1, 0)
        return time.monotonic() - started

    waits = [asyncio.run(seconds_until_pushed_out()) for _ in range(4)]
    assert waits[-1] > 0.7  # 0.1 s, doubled three times; a slow machine only adds to it
    assert "another client has the same id" in outside.server.log.read_text()
    eventually(outside.server.is_ready)
