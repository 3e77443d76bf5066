"""One `serve` under load, whose links to an external database and broker hang or crawl."""

import asyncio
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from gateway.core.database import connections
from gateway.core.database.connections import Lock
from gateway.core.database.watchdog import HungError
from gateway.runtime.embedded.postgres import EmbeddedPostgres
from tests.support.load import Load
from tests.support.server import Server
from tests.support.servers.broker import external_broker
from tests.support.servers.proxy import Proxy
from tests.support.world import World

MIB = 2**20


def through(proxy, url):
    return url.replace(f":{urlsplit(url).port}/", f":{proxy.port}/")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    postgres = EmbeddedPostgres(tmp_path_factory.mktemp("postgres"))
    asyncio.run(postgres.start())
    yield postgres.url
    asyncio.run(postgres.stop())


@pytest.fixture(scope="module")
def links(url, tmp_path_factory):
    settings = "allow_anonymous true\nmax_queued_messages 1000000\nmax_inflight_messages 4000"
    with (
        external_broker(tmp_path_factory.mktemp("broker"), settings) as port,
        Proxy(port) as to_broker,
        Proxy(urlsplit(url).port) as to_database,
    ):
        yield SimpleNamespace(broker=to_broker, database=to_database, mqtt_port=port)


@pytest.fixture(scope="module")
def load(url, links, tmp_path_factory):
    flags = ["--database-url", through(links.database, url)]
    flags += ["--mqtt-url", f"mqtt://127.0.0.1:{links.broker.port}"]
    with Server(tmp_path_factory.mktemp("links") / "data", *flags) as server:
        server.connection["database_url"] = url  # the count goes round the proxy
        with Load(World(server), links.mqtt_port) as load:
            yield load
        assert "Traceback" not in server.log.read_text()


async def test_a_hung_connection_frees_its_lock_while_a_long_statement_is_left_alone(url):
    with Proxy(urlsplit(url).port) as proxy:
        hanging = await connections.connect(through(proxy, url), "hanging", 1)
        sound = await connections.connect(url, "sound", 2)
        try:
            long = asyncio.create_task(sound.fetchval("SELECT 7 FROM pg_sleep(5)"))
            async with hanging.acquire() as conn:
                await conn.execute("BEGIN")
                await connections.lock(conn, Lock.VERDICT)
                proxy.hang()
                with pytest.raises(HungError):
                    await conn.execute("COMMIT")
            async with asyncio.timeout(30), sound.acquire() as conn:
                await connections.lock(conn, Lock.VERDICT)
            assert (await long, await hanging.fetchval("SELECT 8")) == (7, 8)
        finally:
            hanging.terminate()
            sound.terminate()


def test_the_database_stops_answering_and_its_connections_stay_hung(load, links):
    with load.running(), links.database.cut():
        load.until_unready("database", "ingest", "dispatch", "verify", "poll")


def test_the_connections_to_the_broker_hang(load, links):
    with load.running():
        links.broker.hang()
        load.until_unready("ingest")


def test_behind_a_slow_database_the_backlog_waits_in_the_broker(load, links):
    ingest, platform = load.server.child("ingest"), load.platform
    before = ingest.memory_info().rss
    with load.running():
        links.database.delay_seconds = 0.05
        with load.server.holding("LOCK packing"):  # which every batch of readings consults
            repeat = platform.reading(platform.sites[0], 0)
            for sent in [platform.send("telemetry", repeat, MIB // 2) for _ in range(256)]:
                sent.wait_for_publish(30)
            load.go_on(5)
            grown = ingest.memory_info().rss - before
        links.database.delay_seconds = 0
    assert grown < 64 * MIB  # of 128 MiB that were waiting
    assert ingest.is_running()
