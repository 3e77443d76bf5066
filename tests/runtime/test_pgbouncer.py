"""Behind a real PgBouncer."""

import asyncio
import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit
from uuid import uuid4

import pytest

from gateway.core.database import connections
from gateway.core.database.connections import Lock
from gateway.core.database.watchdog import HungError
from gateway.core.store import members
from tests.support import warm
from tests.support.in_process import relevo
from tests.support.server import Server, clean_environment, eventually
from tests.support.servers.broker import free_port, is_listening
from tests.support.servers.databases import new_database
from tests.support.servers.proxy import Proxy
from tests.support.world import World

PROGRAM = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")

pytestmark = pytest.mark.skipif(
    not PROGRAM and os.environ.get("CI") != "true", reason="PgBouncer is not installed"
)


@contextmanager
def pgbouncer(url, mode, size=100):
    """Gives the same database's URL through it."""
    parts, port = urlsplit(url), free_port()
    with TemporaryDirectory() as name:
        directory = Path(name)
        directory.chmod(0o755)  # it refuses to run as root
        (directory / "users").write_text(f'"{parts.username}" "{parts.password}"\n')
        (directory / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={parts.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {directory}/users\n"
            f"pool_mode = {mode}\ndefault_pool_size = {size}\n"
        )
        user = ["--user=nobody"] if os.geteuid() == 0 else []
        with subprocess.Popen([PROGRAM, "-q", *user, directory / "pgbouncer.ini"]) as process:
            try:
                eventually(lambda: is_listening(port))
                yield url.replace(f":{parts.port}/", f":{port}/")
            finally:
                process.kill()


def doctor(directory, url):
    done = relevo("doctor", "--json", "--data-dir", directory, "--database-url", url)
    return {each["check"]: each for each in json.loads(done.out)["checks"]}


@pytest.fixture
def pooled(sandbox):
    with pgbouncer(sandbox.connection["database_url"], "session") as url:
        yield url


def test_in_session_mode_an_order_gets_its_verdict_and_a_backup_is_restored(sandbox, tmp_path):
    with (
        new_database(sandbox, timescaledb=True) as first,
        new_database(sandbox, timescaledb=True) as second,
        pgbouncer(first.url, "session") as url,
    ):
        with Server(tmp_path / "data", "--database-url", url) as server:
            world = World(server)
            with world.connect(world.plant("A")) as controller:
                order_id = world.order("A")
                controller.ack(controller.book(lambda book: book["orders"]))
                world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
                world.clock("19:00")
                controller.send("telemetry", world.readings(3000))
                world.verification(order_id, verdict="passed")
            found = doctor(server.directory, url)
            assert [found[name]["status"] for name in ("database", "gateway")] == ["ok", "ok"]
            assert relevo("backup", tmp_path / "b", "--database-url", url).code == 0
        assert "Traceback" not in server.log.read_text()
        other = f"{url.rpartition('/')[0]}/{second.url.rpartition('/')[2]}"
        assert relevo("restore", tmp_path / "b", "--database-url", other).code == 0
        assert second.one("SELECT count(*) FROM readings") == 120


@pytest.mark.parametrize("mode", ["transaction", "statement"])
def test_a_pooler_that_shares_sessions_is_named_as_unusable(sandbox, tmp_path, mode):
    with pgbouncer(sandbox.connection["database_url"], mode) as url:
        found = doctor(tmp_path, url)["database"]
        own = ("--data-dir", tmp_path, "--http-port", 0, "--mqtt-port", 0)
        done = warm.run(["serve", *own, "--database-url", url], clean_environment())
    assert (found["status"], "pool_mode = session" in found["detail"]) == ("failed", True)
    assert (done.returncode, "pool_mode = session" in done.stderr) == (2, True), done.stderr


async def test_a_session_has_its_settings_and_its_member_ends_with_it(sandbox, pooled):
    pool, member = await connections.connect(pooled, "spare heartbeat", 1), uuid4()
    direct = await connections.connect(sandbox.connection["database_url"], "test", 1)
    try:
        names = ("jit", "plan_cache_mode", "timezone", "idle_in_transaction_session_timeout")
        found = [await pool.fetchval(f"SHOW {name}") for name in names]
        assert found == ["off", "force_custom_plan", "UTC", "2min"]
        backend = await pool.fetchval("SELECT pg_backend_pid()")
        await members.beat(pool, members.Heartbeat(member, "spare", None, False, []))
        assert member in [each.id for each in await members.live(direct)]
        pool.terminate()
        async with asyncio.timeout(members.LAPSE_SECONDS / 2):  # so it has not merely lapsed
            while member in [each.id for each in await members.live(direct)]:
                await asyncio.sleep(0.02)
        assert await direct.fetchval("SELECT true FROM pg_stat_activity WHERE pid = $1", backend)
    finally:
        pool.terminate()
        direct.terminate()


@pytest.mark.soak
async def test_the_watchdog_frees_a_hung_sessions_lock_and_spares_a_slow_one(pooled):
    port = urlsplit(pooled).port
    with Proxy(port) as proxy:
        hanging = await connections.connect(
            pooled.replace(f":{port}/", f":{proxy.port}/"), "test", 1
        )
        sound = await connections.connect(pooled, "test", 2)
        try:
            slow = asyncio.create_task(sound.fetchval("SELECT 7 FROM pg_sleep(6)"))
            async with hanging.acquire() as conn:
                await conn.execute("BEGIN")
                await connections.lock(conn, Lock.VERDICT)
                proxy.hang()
                with pytest.raises(HungError):
                    await conn.execute("COMMIT")
            async with asyncio.timeout(30), sound.acquire() as conn:
                await connections.lock(conn, Lock.VERDICT)
            assert (await slow, await hanging.fetchval("SELECT 8")) == (7, 8)
        finally:
            hanging.terminate()
            sound.terminate()


@pytest.mark.soak
def test_doctor_names_a_pool_that_is_full(sandbox, tmp_path):
    with pgbouncer(sandbox.connection["database_url"], "session", size=1) as url:
        found = doctor(tmp_path, url)["database"]
    assert (found["status"], "default_pool_size" in found["detail"]) == ("failed", True), found
