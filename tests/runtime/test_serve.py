"""Starting and stopping, and what `serve` says when it cannot start."""

import os
import signal
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from tests.support import warm
from tests.support.server import Server, clean_environment, eventually
from tests.support.servers.broker import external_broker
from tests.support.servers.databases import new_database
from tests.support.sessions import Session
from tests.support.world import World


def refusal(directory, *flags, **env):
    own = ("--data-dir", directory, "--http-port", 0, "--mqtt-port", 0)
    done = warm.run(["serve", *own, *flags], clean_environment(**env))
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    return done.stderr.splitlines()[-1]


def test_the_time_series_are_hypertables(sandbox):
    if not sandbox.sql("SELECT FROM pg_available_extensions WHERE name = 'timescaledb'"):
        assert os.environ.get("CI") != "true", "CI must run on TimescaleDB"
        pytest.skip("TimescaleDB is not installed")
    found = sandbox.sql("SELECT hypertable_name::text FROM timescaledb_information.hypertables")
    assert sorted(found) == [
        ("counted_readings",),
        ("meter_readings",),
        ("quarter_hours",),
        ("readings",),
    ]


def test_a_live_gateway_has_no_clock_to_set_stays_live_and_stops_clean(tmp_path):
    directory = tmp_path / "data"
    with Server(directory, sandbox=False, cold=True) as server:
        assert stat.S_IMODE((directory / "connection.json").stat().st_mode) == 0o600
        assert server.get("/readyz").json()["ready"]
        ((hashed,),) = server.sql("SELECT password_hash FROM users")
        assert hashed.startswith("$argon2id$v=19$m=65536,t=3,p=4$")  # RFC 9106, section 4
        server.admin.refused(404, "POST", "/sandbox/clock", {"now": "2027-01-01T00:00Z"})
        assert f"process {server.process.pid}" in refusal(directory)
        assert server.is_ready()
        children = server.children()
        server.stop(signal.SIGINT)
        assert server.process.returncode == 0
        assert [child for child in children if child.is_running()] == []
    assert not (directory / "connection.json").exists()
    assert "Drop --sandbox" in refusal(directory, "--sandbox")


def test_what_stops_it_from_starting_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert "--http-port" in refusal(tmp_path, "--http-port", port)
        assert "--mqtt-port" in refusal(tmp_path, "--mqtt-port", port)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        message = refusal(tmp_path, "--database-url", f"postgresql://me:hunter2@{address}/db")
        assert (address in message, "hunter2" in message) == (True, False)
        assert "--mqtt-url" in refusal(tmp_path, "--mqtt-url", f"mqtt://{address}")
    working_in = [process.info["cwd"] or "" for process in psutil.process_iter(["cwd"])]
    assert not [cwd for cwd in working_in if cwd.startswith(str(tmp_path))]
    assert "k_margin" in refusal(tmp_path, RELEVO_K_MARGIN="lots")


def test_it_runs_on_an_external_database_and_broker(sandbox, tmp_path):
    with new_database(sandbox, timescaledb=True) as database:
        with external_broker(tmp_path) as port:
            flags = ("--database-url", database.url, "--mqtt-url", f"mqtt://127.0.0.1:{port}")
            with Server(tmp_path / "data", *flags) as server:
                world = World(server)
                with world.connect(world.plant("A")) as controller:
                    order_id = world.order("A")
                    controller.ack(controller.book(lambda book: book["orders"]))
                    world.clock("19:00")
                    controller.send("telemetry", world.readings(3000))
                    world.verification(order_id, verdict="passed")
                assert not (tmp_path / "data" / "postgres").exists()


def test_a_database_from_a_newer_release_is_left_alone(tmp_path):
    with Server(tmp_path / "data") as server:
        server.sql("INSERT INTO migrations VALUES (9999)")
    assert "newer release" in refusal(tmp_path / "data", "--sandbox")


@pytest.mark.parametrize("table", ["migrations", "users"])
def test_a_database_that_is_lost_during_the_start_is_named(sandbox, tmp_path, table):
    with new_database(sandbox, timescaledb=False) as database:
        flags = ("--database-url", database.url)
        with Server(tmp_path / "data", *flags):
            pass
        with closing(Session(database.url)) as holder, ThreadPoolExecutor() as pool:
            holder.fetch("BEGIN")
            holder.fetch(f"LOCK TABLE {table}")
            message = pool.submit(refusal, tmp_path / "data", *flags, "--sandbox")
            end_waiter = (
                "SELECT pg_terminate_backend(pid) FROM pg_locks "
                "WHERE relation = $1::text::regclass AND NOT granted"
            )
            eventually(lambda: holder.fetch(end_waiter, table))
            assert "The database failed during the start" in message.result()
