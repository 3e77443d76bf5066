"""The failover of the administrator's guide, under load: a primary and a synchronous standby."""

import asyncio
import shutil
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import psutil
import pytest

from gateway.core.database import connections
from gateway.core.errors import UnavailableError
from gateway.runtime.embedded.postgres import EmbeddedPostgres
from tests.support.load import Load
from tests.support.server import Server, eventually
from tests.support.servers.proxy import Proxy
from tests.support.sessions import Session
from tests.support.world import World


@pytest.fixture
def pair(tmp_path):
    first, second = tmp_path / "primary", tmp_path / "standby"
    primary, standby = EmbeddedPostgres(first), EmbeddedPostgres(second)
    with ExitStack() as stack:
        for server in (primary, standby):
            stack.callback(lambda server=server: asyncio.run(server.stop()))
        asyncio.run(primary.start())
        asyncio.run(primary.stop())
        shutil.copytree(first / "data", second / "data")
        shutil.copy(first / "password", second)
        (second / "data/standby.signal").touch()
        (second / "data/postgresql.auto.conf").write_text(f"primary_conninfo = '{primary.url}'\n")
        asyncio.run(primary.start())
        with (first / "data/pg_hba.conf").open("a") as rules:
            rules.write("host replication all 127.0.0.1/32 scram-sha-256\n")
        session = stack.enter_context(closing(Session(primary.url)))
        session.fetch("ALTER SYSTEM SET synchronous_standby_names = '*'")
        session.fetch("SELECT pg_reload_conf()")
        asyncio.run(standby.start())
        states = "SELECT sync_state FROM pg_stat_replication"
        eventually(lambda: session.fetch(states) == [("sync",)])
        yield primary, standby


def listing(url, *ports):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return url.replace(f"127.0.0.1:{urlsplit(url).port}", hosts)


async def test_the_primary_is_found_behind_a_silent_server_and_a_standby(pair):
    primary, standby = (urlsplit(server.url) for server in pair)
    with Proxy(primary.port) as off, off.cut():
        url = listing(primary.geturl(), off.port, standby.port, primary.port)
        pool = await connections.connect(url, "test", 1)
        try:
            assert await pool.fetchval("SELECT inet_server_port()") == primary.port
        finally:
            pool.terminate()

    with pytest.raises(UnavailableError) as refusal:
        await connections.connect(listing(primary.geturl(), off.port, standby.port), "test", 1)
    assert f"no server takes writes (127.0.0.1:{off.port}: " in str(refusal.value)
    assert f"127.0.0.1:{standby.port}: it is a standby" in str(refusal.value)
    assert primary.password not in str(refusal.value)


@pytest.mark.soak
def test_the_primarys_machine_is_lost_and_the_standby_is_promoted(pair, tmp_path):
    primary, standby = pair
    with Proxy(urlsplit(primary.url).port) as link, ExitStack() as lost:
        url = listing(standby.url, link.port, urlsplit(standby.url).port)
        with Server(tmp_path / "data", "--database-url", url) as server:
            server.connection["database_url"] = standby.url  # where the count is taken
            with Load(World(server)) as load, load.running():
                lost.enter_context(link.cut())  # a machine that is off refuses nothing
                assert primary.pid
                postmaster = psutil.Process(primary.pid)
                for process in (postmaster, *postmaster.children()):
                    process.kill()
                load.until_unready("database")
                assert server.sql("SELECT pg_promote()") == [(True,)]
            assert "Traceback" not in server.log.read_text()
