"""Brokers that lack something: named at the start, by `doctor` and in `/readyz`."""

import asyncio
import json

import pytest
from mqtt5 import ConnAckPacket

from adapters.mqtt.abilities import Abilities
from adapters.mqtt.address import Address
from adapters.mqtt.connection import Publication, connect
from tests.support import warm
from tests.support.browser import Reader
from tests.support.in_process import relevo
from tests.support.server import Server, clean_environment, eventually
from tests.support.servers.broker import external_broker, free_port

OPEN = "allow_anonymous true\n"


def doctor_on_broker(directory, port):
    done = relevo(
        "doctor", "--json", "--data-dir", directory, "--mqtt-url", f"mqtt://127.0.0.1:{port}"
    )
    (found,) = (each for each in json.loads(done.out)["checks"] if each["check"] == "broker")
    return found["status"], found["detail"]


@pytest.mark.parametrize(
    ("setting", "status", "words"),
    [
        ("", "ok", "offers what Relevo needs"),
        ("retain_available false", "failed", "lacks retained messages."),
        ("max_qos 0", "failed", "lacks QoS 1."),
        ("max_packet_size 65536", "failed", "1048576 bytes or more (it allows 65536)"),
        ("max_packet_size 2000000", "warning", "order book over 2000000 bytes"),
    ],
)
def test_doctor_names_what_a_mosquitto_lacks(tmp_path, setting, status, words):
    with external_broker(tmp_path, OPEN + setting) as port:
        found, detail = doctor_on_broker(tmp_path, port)
    assert (found, words in detail) == (status, True), detail


@pytest.mark.parametrize(
    ("offer", "slots", "words"),
    [
        ({"session_expiry_interval": 0}, 1, ["it allows 0 s"]),
        ({"session_expiry_interval": 604_799}, 1, ["7 days"]),
        ({"session_expiry_interval": 604_800}, 1, []),
        ({"wildcard_subscription_available": False}, 1, ["wildcard"]),
        ({"shared_subscription_available": False}, 1, []),
        ({"shared_subscription_available": False, "retain_available": False}, 2, ["ret", "shared"]),
    ],
)
def test_what_no_setting_of_mosquitto_shows(offer, slots, words):
    lacking = Abilities(ConnAckPacket(**offer)).lacking(slots)
    assert all(word in str(lack) for word, lack in zip(words, lacking, strict=True))


def test_it_does_not_start_on_such_a_broker(tmp_path):
    with external_broker(tmp_path, f"{OPEN}retain_available false") as port:
        own = ("--data-dir", tmp_path / "data", "--http-port", 0)
        url = f"mqtt://127.0.0.1:{port}"
        done = warm.run(["serve", *own, "--mqtt-url", url], clean_environment())
    assert (done.returncode, "lacks retained messages" in done.stderr) == (2, True), done.stderr


@pytest.mark.soak
def test_it_is_not_ready_once_its_broker_comes_back_so(tmp_path):
    port, lacking = free_port(), f"{OPEN}retain_available false"
    url = ("--mqtt-url", f"mqtt://127.0.0.1:{port}")
    server = Server(tmp_path / "data", *url)
    try:
        with external_broker(tmp_path, OPEN, port):
            assert server.start().is_ready()
        with external_broker(tmp_path, lacking, port):
            fault = eventually(lambda: server.get("/readyz").json()["checks"].get("broker"))
            assert ("lacks retained messages" in fault, server.is_ready()) == (True, False)
            assert "MQTT broker The MQTT broker at" in Reader.of(server).text("/")
    finally:
        server.__exit__()


def test_no_matching_subscribers_is_a_refusal_only_for_what_needs_one(tmp_path):
    async def publish_before_and_after_a_session_subscribes(address):
        both = [Publication("t", b"1", needs_subscriber=True), Publication("t", b"2")]
        async with connect(address, "site", keep_session=False) as site:
            before = await site.publish(both)
            async with connect(address, "ingest", keep_session=True) as ingest:
                ingest.subscribe(["$share/group/t"])
                while not ingest.subscribed:
                    await ingest.receive(1, 1, 0)
            return before, await site.publish(both)

    with external_broker(tmp_path) as port:
        found = asyncio.run(
            publish_before_and_after_a_session_subscribes(Address("127.0.0.1", port))
        )
    assert found == ([False, True], [True, True])
