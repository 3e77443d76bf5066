"""A broker that gives no $SYS figures leaves them absent, and the connection usable."""

import asyncio

import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.connection import Publication, connect
from gateway.core import metrics
from gateway.runtime.workers import broker_figures
from tests.support.servers.broker import external_broker
from tests.support.servers.proxy import Proxy


@pytest.mark.parametrize(
    ("setting", "shown"),
    [("sys_interval 1", True), ("sys_interval 0", False), ("sys_interval 1\nmax_qos 0", True)],
)
def test_figures_are_shown_only_while_the_broker_gives_them(tmp_path, setting, shown):
    def is_shown():
        return b"relevo_broker_" in metrics.exposition()

    async def follow(address):
        assert await broker_figures.are_offered(address, "watcher")
        async with connect(address, "watcher", keep_session=True) as broker:
            with broker_figures.following(broker, offered=True):
                while not broker.subscribed or (shown and not is_shown()):
                    assert broker_figures.take(await broker.receive(100, 2**16, 0)) == []
                assert is_shown() == shown
                broker.check()
        assert not is_shown()

    with external_broker(tmp_path, f"allow_anonymous true\n{setting}") as port:
        asyncio.run(asyncio.wait_for(follow(Address("127.0.0.1", port)), 30))


def test_a_busy_broker_is_not_taken_for_one_without_figures(tmp_path):
    with external_broker(tmp_path) as port, Proxy(port) as proxy:
        proxy.delay_seconds = 0.75
        assert asyncio.run(broker_figures.are_offered(Address("127.0.0.1", proxy.port), "watcher"))


def test_an_answer_that_came_before_anyone_waited_is_still_news(tmp_path):
    async def subscribe(address):
        async with connect(address, "watcher", keep_session=False) as broker:
            broker.subscribe(["quiet"])
            await broker.publish([Publication("elsewhere", b"")])  # answered after that
            assert broker.subscribed
            with pytest.raises(StopIteration):  # it returns without once waiting
                broker.receive(1, 1, 0).send(None)

    with external_broker(tmp_path, "allow_anonymous true") as port:
        asyncio.run(subscribe(Address("127.0.0.1", port)))
