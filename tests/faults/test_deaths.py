"""One `serve` under load outlives the death of each of its parts, and a full disk."""

import errno
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.field import Field
from tests.support.load import SCALE, Load
from tests.support.server import Server, eventually
from tests.support.servers.broker import free_port
from tests.support.world import World


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    """A small file system of its own, where that is allowed; else a plain directory."""
    path = tmp_path_factory.mktemp("disk")
    if os.geteuid() == 0:
        size = f"size={256 + 64 * SCALE}m"
        subprocess.run(["mount", "-t", "tmpfs", "-o", size, "tmpfs", path], check=False)
    yield path
    if path.is_mount():
        subprocess.run(["umount", "--lazy", path], check=True)


@pytest.fixture(scope="module")
def load(disk, tmp_path_factory):
    server = Server(disk / "data", "--http-port", str(free_port()))
    server.log = tmp_path_factory.mktemp("deaths") / "serve.log"
    with server, Load(World(server)) as load:
        yield load
        assert "Traceback" not in server.log.read_text()


def is_waiting(server, role):
    return server.sql(
        "SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'",
        f"relevo {role}",
    )


def suspend_between_transactions(server, dispatcher):
    """Or it might hold the lock on orders, and none could be issued."""
    dispatcher.suspend()
    busy = server.sql(
        "SELECT FROM pg_stat_activity WHERE application_name = $1 AND state <> 'idle'",
        "relevo dispatch",
    )
    if busy:
        dispatcher.resume()
    return not busy


@contextmanager
def filled(disk):
    ballast = disk / "ballast"
    try:
        with ballast.open("wb", buffering=0) as file:
            with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):  # noqa: PT012
                while True:
                    file.write(bytes(2**20))
        yield
    finally:
        ballast.unlink()


def test_ingest_is_killed_with_readings_received_but_not_committed(load):
    server = load.server
    with load.running(), server.holding("LOCK arrivals"):
        eventually(lambda: is_waiting(server, "ingest"))
        server.child("ingest").kill()
        load.until_unready("ingest")


def test_the_other_workers_are_killed(load):
    with load.running():
        roles = ("dispatch", "verify", "poll")
        for worker in [load.server.child(role) for role in roles]:
            worker.kill()
        load.until_unready(*roles)


def test_serve_is_killed_with_an_order_unsent(load):
    server = load.server
    token = server.connection["token"]
    load.world.plant("unsent", unit={"dispatch": "provider"})
    with load.running():
        dispatcher = server.child("dispatch")
        eventually(lambda: suspend_between_transactions(server, dispatcher))
        load.issued.append(unsent := load.world.order("unsent", "15:00", "16:00"))
        load.world.clock("12:01:01")
        assert server.admin.read(f"/orders/{unsent}")["sent_at"] is None
        server.stop(signal.SIGKILL)
        dispatcher.kill()
        server.start()
    assert server.connection["token"] == token
    assert server.admin.read(f"/orders/{unsent}")["flags"] == ["late_notice"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["stopped", "killed"])
def test_the_database_dies(load, how):
    with load.running():
        postgres = load.server.child("postgres")
        postgres.send_signal(how)
        load.until_unready("database")
        eventually(lambda: not postgres.is_running())


def test_the_broker_is_stopped(load):
    with load.running():
        load.server.child("mosquitto").terminate()
        load.until_unready("ingest")


def test_the_broker_is_killed_with_readings_that_only_it_had(load):
    server, resent = load.server, load.platform.resent
    retained = load.world.credentials(load.world.plant("retained"))
    load.issued.append(order_id := load.world.order("retained"))
    with Field(server, retained) as controller:
        controller.ack(controller.book(lambda book: book["orders"]))
    load.world.wait_for_order(order_id, lambda order: order["acknowledged_at"])

    with load.running():
        ingest = server.child("ingest")
        ingest.suspend()
        load.go_on(4)
        server.child("mosquitto").kill()
        ingest.kill()
        load.until_unready("ingest")
    assert load.platform.resent > resent
    with Field(server, retained) as controller:
        assert [entry["id"] for entry in controller.book()["orders"]] == [order_id]


def test_the_disk_fills_and_the_database_dies_of_it(load, disk):
    if not disk.is_mount():
        pytest.skip("filling a disk needs the right to mount a tmpfs")
    server = load.server
    with load.running(), filled(disk):
        eventually(lambda: "No space left" in load.until_unready("ingest"))
        server.child("postgres").kill()
        eventually(lambda: "it did not start" in server.log.read_text())
        load.until_unready("database")
