"""A broker that gives no $SYS figures leaves them absent, and the connection usable."""

import asyncio

import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.connection import connect
from gateway.runtime.workers import broker_figures
from gateway.services import metrics
from tests.support.broker import external_broker


@pytest.mark.parametrize(
    ("setting", "offered", "shown"),
    [("sys_interval 1", True, True), ("sys_interval 0", True, False), ("max_qos 0", False, False)],
)
def test_figures_are_shown_only_while_the_broker_gives_them(tmp_path, setting, offered, shown):
    def is_shown():
        return b"relevo_broker_" in metrics.exposition()

    async def follow(address):
        assert await broker_figures.are_offered(address, "watcher") == offered
        async with connect(address, "watcher", keep_session=False) as broker:
            with broker_figures.following(broker, offered=offered):
                await asyncio.sleep(0.2)
                while shown and not is_shown():
                    await asyncio.sleep(0.05)
                assert is_shown() == shown
                broker.check()
        assert not is_shown()

    with external_broker(tmp_path, f"allow_anonymous true\n{setting}") as port:
        asyncio.run(asyncio.wait_for(follow(Address("127.0.0.1", port)), 30))
