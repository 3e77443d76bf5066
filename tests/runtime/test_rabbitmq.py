"""On a second broker. Set RABBITMQ_PREFIX to where conda-forge's rabbitmq-server is installed."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support.field import Field
from tests.support.in_process import relevo
from tests.support.server import Server, eventually
from tests.support.servers.broker import free_port, is_listening
from tests.support.servers.databases import new_database
from tests.support.world import World

PREFIX = Path(os.environ.get("RABBITMQ_PREFIX", "absent"))
PROGRAM = PREFIX / "lib/rabbitmq/sbin/rabbitmq-server"

pytestmark = [
    pytest.mark.soak,
    pytest.mark.timeout(600),
    pytest.mark.skipif(not PROGRAM.exists(), reason="RABBITMQ_PREFIX has no rabbitmq-server"),
]


@contextmanager
def rabbitmq(directory, settings=""):
    """Everything listens on loopback, and its name server is a child that ends with it."""
    port, names = free_port(), str(free_port())
    (directory / "plugins").write_text("[rabbitmq_mqtt].\n")
    (directory / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\ndistribution.listener.interface = 127.0.0.1\n"
        f"mqtt.listeners.tcp.1 = 127.0.0.1:{port}\nmqtt.allow_anonymous = false\n{settings}\n"
    )
    env = {
        "PATH": f"{PREFIX}/bin:{os.environ['PATH']}",
        "HOME": str(directory),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": names,
        "RABBITMQ_NODENAME": "rabbit@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_CONFIG_FILE": str(directory / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(directory / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(directory / "rabbitmq"),
        "RABBITMQ_LOG_BASE": str(directory),
    }
    with subprocess.Popen([PREFIX / "bin/epmd"], env=env) as epmd:
        try:
            eventually(lambda: is_listening(int(names)))
            with subprocess.Popen([PROGRAM], env=env, stdout=subprocess.DEVNULL) as server:
                try:
                    eventually(lambda: is_listening(port) or server.poll() is not None, 180)
                    yield f"mqtt://guest:guest@127.0.0.1:{port}"
                finally:
                    with suppress(psutil.Error):
                        for child in psutil.Process(server.pid).children(recursive=True):
                            with suppress(psutil.Error):
                                child.kill()
                    server.kill()
        finally:
            epmd.kill()


def doctor_on_broker(directory, url, *flags):
    done = relevo("doctor", "--json", "--data-dir", directory, "--mqtt-url", url, *flags)
    (found,) = (each for each in json.loads(done.out)["checks"] if each["check"] == "broker")
    return found["status"], found["detail"]


def as_site(server, site):
    def log_in(client):
        client.username_pw_set("guest", "guest")

    return Field(server, {"username": site, "password": None}, prepare=log_in)


def test_doctor_names_its_default_cap_on_sessions(tmp_path):
    with rabbitmq(tmp_path) as url:
        status, detail = doctor_on_broker(tmp_path, url)
    assert (status, "7 days or more (it allows 86400 s)" in detail) == ("failed", True), detail


def test_an_order_gets_its_verdict_and_a_second_ingest_stands_by(sandbox, tmp_path):
    with (
        rabbitmq(tmp_path, "mqtt.max_session_expiry_interval_seconds = infinity") as url,
        new_database(sandbox, timescaledb=True) as database,
    ):
        status, detail = doctor_on_broker(tmp_path, url)
        assert (status, "no shared subscriptions" in detail) == ("warning", True), detail
        flags = ("--database-url", database.url, "--mqtt-url", url)
        with Server(tmp_path / "data", *flags) as server:
            world = World(server)
            site = world.plant("A")
            order_id = world.order("A")
            eventually(lambda: server.metric("relevo_books_sent_total"))
            with as_site(server, site) as controller:
                controller.ack(controller.book(lambda book: book["orders"]))
                world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
            with as_site(server, site) as controller:  # now only the retained book can come
                assert [order["id"] for order in controller.book()["orders"]] == [order_id]
                world.clock("19:00")
                server.stop()
                for reading in world.readings(3000, end="18:30"):
                    controller.send("telemetry", reading)
                server.start()
                with Server(tmp_path / "second", *flags, "--role=ingest"):
                    controller.send("telemetry", world.readings(3000, start="18:30"))
                    world.verification(order_id, verdict="passed")
            assert database.one("SELECT slots FROM ingest_group") == 1
            assert len(world.api.items(f"/sites/{site}/telemetry")) == 120
        assert "Traceback" not in server.log.read_text()

        database.sql("UPDATE ingest_group SET slots = 2")
        status, detail = doctor_on_broker(tmp_path, url, "--database-url", database.url)
        assert (status, "ingest's 2 slots need" in detail) == ("failed", True), detail
