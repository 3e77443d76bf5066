import asyncio
import os
import shutil
import signal
import socket
import stat
from pathlib import Path
from urllib.parse import urlsplit

import asyncpg
import psutil
import pytest

from gateway.core.errors import UnavailableError
from gateway.runtime.embedded import programs as program_search
from gateway.runtime.embedded.postgres import EmbeddedPostgres


async def query(server, sql):
    connection = await asyncpg.connect(server.url)
    try:
        return await connection.fetchval(sql)
    finally:
        await connection.close()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def stopped_cluster(tmp_path_factory):
    async def make(directory):
        server = EmbeddedPostgres(directory)
        await server.start()
        await query(server, "CREATE TABLE kept AS SELECT 7 AS n")
        await server.stop()
        return directory

    return asyncio.run(make(tmp_path_factory.mktemp("cluster")))


@pytest.fixture
def directory(stopped_cluster, tmp_path):
    """A copy, as from a backup. Made by root, it also has the wrong owner."""
    copy = shutil.copytree(stopped_cluster, tmp_path / "postgres")
    yield copy
    shutil.rmtree(copy)


@pytest.fixture
async def server(directory):
    server = EmbeddedPostgres(directory)
    await server.start()
    yield server
    await server.stop()


async def test_starts_on_an_awkward_path_under_a_closed_directory(programs, tmp_path, monkeypatch):
    tmp_path.chmod(0o700)
    monkeypatch.chdir(tmp_path)
    relative = Path("año 'nuevo' #1", "x" * 200, "postgres")
    server = EmbeddedPostgres(relative, programs)
    await server.start()
    try:
        expected = {
            "listen_addresses": "127.0.0.1",
            "fsync": "on",
            "synchronous_commit": "on",
            "server_encoding": "UTF8",
            "TimeZone": "UTC",
            "jit": "off",
            "is_superuser": "on",
        }
        assert {name: await query(server, f"SHOW {name}") for name in expected} == expected
        assert await query(server, "SELECT current_database()") == "relevo"
        madrid = "SELECT (timestamptz '2027-07-01 10:00Z' AT TIME ZONE 'Europe/Madrid')::text"
        assert await query(server, madrid) == "2027-07-01 12:00:00"
        postmaster = psutil.Process(server.pid)
        family = [postmaster, *postmaster.children()]
        assert postmaster.uids().real != 0
        assert os.getsid(server.pid) != os.getsid(0)
    finally:
        await server.stop()
    assert all(map(is_gone, family))
    assert (tmp_path / relative / "data" / "PG_VERSION").is_file()
    assert stat.S_IMODE((tmp_path / relative / "password").stat().st_mode) == 0o600
    assert stat.S_IMODE(tmp_path.stat().st_mode) == 0o700


async def test_refuses_a_wrong_password(server):
    with pytest.raises(asyncpg.InvalidPasswordError):
        await asyncpg.connect(server.url, password="wrong")


async def test_comes_back_after_a_kill_that_leaves_a_busy_backend(server):
    url = server.url
    await query(server, "UPDATE kept SET n = 8")
    connection = await asyncpg.connect(url)
    backend = psutil.Process(connection.get_server_pid())
    backend.suspend()  # so it cannot notice the postmaster's death
    waiting = asyncio.create_task(server.wait())
    await asyncio.sleep(0.15)
    assert not waiting.done()

    os.kill(server.pid, signal.SIGKILL)
    await waiting
    await server.start()

    connection.terminate()
    assert is_gone(backend)
    assert server.url == url
    assert await query(server, "SELECT n FROM kept") == 8


async def test_leaves_alone_a_stranger_that_has_the_recorded_pid(directory):
    stranger = await asyncio.create_subprocess_exec("sleep", "60")
    (directory / "data" / "postmaster.pid").write_text(f"{stranger.pid}\n")
    server = EmbeddedPostgres(directory)
    try:
        await server.start()
        assert await query(server, "SELECT n FROM kept") == 7
        assert not is_gone(psutil.Process(stranger.pid))
    finally:
        await server.stop()
        stranger.kill()
        await stranger.wait()


async def test_a_copy_of_a_running_directory_does_not_stop_the_original(
    server, directory, tmp_path
):
    copy = shutil.copytree(directory, tmp_path / "copy", ignore=lambda *_: ["postmaster.pid"])
    other = EmbeddedPostgres(copy)
    await other.start()
    await other.stop()
    assert await query(server, "SELECT n FROM kept") == 7


async def test_moves_to_another_port_when_the_last_one_is_taken(directory, busy_port):
    (directory / "port").write_text(str(busy_port))
    server = EmbeddedPostgres(directory)
    await server.start()
    await server.stop()
    assert urlsplit(server.url).port not in {0, busy_port}


async def test_says_why_a_restart_failed(server):
    await server.stop()
    with (
        socket.create_server(("127.0.0.1", urlsplit(server.url).port)),
        pytest.raises(UnavailableError, match="Address already in use"),
    ):
        await server.start()


async def test_a_wrong_password_file_is_explained_and_the_advice_works(directory):
    (directory / "password").write_text("wrong")
    server = EmbeddedPostgres(directory)
    with pytest.raises(UnavailableError, match="Delete that file"):
        await server.start()
    assert server.pid is None

    (directory / "password").unlink()
    server = EmbeddedPostgres(directory)
    await server.start()
    try:
        assert await query(server, "SELECT n FROM kept") == 7
    finally:
        await server.stop()


async def test_refuses_data_of_a_major_version_that_cannot_be_had(directory):
    (directory / "data" / "PG_VERSION").write_text("99\n")
    with pytest.raises(UnavailableError, match="made by PostgreSQL 99"):
        await EmbeddedPostgres(directory).start()


async def test_never_overwrites_a_damaged_cluster(directory):
    (directory / "data" / "PG_VERSION").unlink()
    with pytest.raises(UnavailableError, match="Restore it from a backup"):
        await EmbeddedPostgres(directory).start()
    assert (directory / "data" / "global" / "pg_control").exists()


async def test_explains_a_directory_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(UnavailableError, match="--data-dir"):
        await EmbeddedPostgres(tmp_path / "file").start()


async def test_preloads_timescaledb_and_then_insists_on_it(server, monkeypatch):
    if not (await program_search.find_postgres("auto", None)).has_timescaledb:
        pytest.skip("TimescaleDB is not installed")
    await query(server, "CREATE EXTENSION timescaledb")
    await server.stop()

    monkeypatch.setattr(program_search, "_has_timescaledb", lambda _: False)
    with pytest.raises(UnavailableError, match="uses TimescaleDB"):
        await server.start()
    assert server.pid is None
