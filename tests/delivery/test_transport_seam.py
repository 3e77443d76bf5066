"""A new service or transport needs no change to shared code or to the schema."""

from dataclasses import replace

import pytest

from gateway.activations import activations, orders, verdicts
from gateway.activations.issuing import IssueOptions
from gateway.activations.rules.activations import ActivationRequest
from gateway.core.access import SYSTEM
from gateway.core.periods import Period
from gateway.delivery import books
from gateway.transports.mqtt.transport import MqttTransport
from tests.support.server import Server
from tests.support.servers.broker import external_broker
from tests.support.servers.databases import new_database
from tests.support.toy_service import TOY
from tests.support.toy_transport import PushedToyTransport, ToyTransport
from tests.support.world import World, instant, ordinary_days


@pytest.fixture(scope="module")
def api_alone(sandbox, tmp_path_factory):
    """A server with no dispatcher, since that would know nothing of the toy."""
    directory = tmp_path_factory.mktemp("api_alone")
    with (
        new_database(sandbox, timescaledb=False) as database,
        external_broker(directory, "allow_anonymous true") as port,
    ):
        urls = ("--database-url", database.url, "--mqtt-url", f"mqtt://127.0.0.1:{port}")
        with Server(directory / "data", *urls, "--role=api") as server:
            server.connection["database_url"], server.days = database.url, ordinary_days()
            yield server


@pytest.fixture
def world(api_alone):
    return World(api_alone, next(api_alone.days))


@pytest.mark.parametrize("kind", [ToyTransport, PushedToyTransport])
async def test_a_toy_transport_carries_an_order_and_readings(world, gateway, kind):
    site = world.plant("A")
    toy, copies = kind(gateway, site), []

    async def broker(publications):
        copies.extend(each.topic for each in publications)
        return [True] * len(publications)

    gateway.each(MqttTransport)[0].publish = broker
    order = f"/orders/{world.order('A')}"
    assert await books.send_due(toy.gateway) == []
    assert f"relevo/v1/sites/{site}/orders" in copies
    if kind is ToyTransport:
        assert world.api.read(order)["sent_at"] is None  # the broker's copy does not count
        await toy.pull()
    assert instant(world.api.read(order)["sent_at"]) == instant(world.at("12:00"))
    (entry,) = toy.book.orders
    assert [limit.kw for limit in entry.limits] == [3000] * 4  # 5,000 kW less 2,000 ordered

    assert await toy.acknowledge() == {}
    await books.keep_books(toy.gateway)
    assert world.api.read(order)["acknowledged_by"] == "sites"

    assert (await toy.report({instant(world.at("11:59")): 4800})).stored == 1
    assert [r["p_kw"] for r in world.api.items(f"/sites/{site}/telemetry")] == [4800]


@pytest.mark.parametrize(("highest_kw", "verdict"), [(100, "passed"), (101, "failed")])
async def test_a_toy_service_orders_through_a_toy_transport(world, gateway, highest_kw, verdict):
    site = world.plant("A", programme_kw=None)
    toy = ToyTransport(replace(gateway, extensions=[*TOY.parts, *gateway.extensions]), site)
    window = Period(instant(world.at("12:15")), instant(world.at("12:45")))  # too soon for capacity
    request = ActivationRequest(period=window, units=(world.code("A"),), service="toy")

    planned = await activations.issue(toy.gateway, SYSTEM, request, IssueOptions(), None)
    (order,) = planned.activation.orders
    assert (order.service, order.verification["verdict"]) == ("toy", "pending")

    await toy.pull()
    (entry,) = toy.book.orders
    assert (entry.service, [limit.kw for limit in entry.limits]) == ("toy", [100])
    await toy.acknowledge()
    await books.keep_books(toy.gateway)

    world.clock("12:45")
    await toy.report({instant(world.at("12:20")): 80, instant(world.at("12:30")): highest_kw})
    for batch in await verdicts.due(toy.gateway, window.end):
        await verdicts.verify(toy.gateway, [n for n in batch if n == order.id])

    ended = await orders.get(toy.gateway, SYSTEM, order.id)
    assert ended.acknowledged_by == "sites"
    found = ended.verification
    assert (found["verdict"], found["final"], found["rule_version"]) == (verdict, True, 7)
