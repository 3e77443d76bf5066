"""New limits reach a site with no new version of its order."""

from decimal import Decimal

import pytest

from adapters.modbus.decoding import Sample
from gateway.core.access import SYSTEM
from gateway.core.database.connections import Lock
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import HOUR
from gateway.delivery import books
from gateway.orders import lookup
from gateway.orders.rules.duties import Limit
from simulators.modbus import SimulatedController
from tests.support.modbus import address, devices, mbpoll


async def revise(gateway, order_id, login, kw):
    async with gateway.write(Lock.ORDERS) as tx:
        order = await lookup.order(tx, SYSTEM, order_id)
        limits = [Limit(order.period.start, Decimal(kw), HOUR)]
        return await books.revise_limits(tx, order, {login: limits})


def state(order):
    return order["version"], order["sent_at"], order["acknowledged_at"]


async def test_new_limits_are_published_and_the_order_stays_acknowledged(world, gateway):
    site = world.plant("A")
    with world.connect(site) as controller:
        order_id = world.order("A")
        first = controller.book(lambda book: book["orders"])
        controller.ack(first)
        before = world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        world.clock("12:05")

        assert await revise(gateway, order_id, site, 2500) == [site]
        assert await revise(gateway, order_id, site, 2500) == []
        second = controller.book(lambda book: book["revision"] > first["revision"])
    on_the_wire = "id version service unit start end status unit_reduce_kw limits"
    assert list(second["orders"][0]) == on_the_wire.split()
    hour = {name: first["orders"][0][name] for name in ("start", "end")}
    limits = [hour | {"kw": 2500}]
    assert second == {
        "revision": first["revision"] + 1,
        "orders": [first["orders"][0] | {"limits": limits}],
    }
    assert state(world.api.read(f"/orders/{order_id}")) == state(before)
    shown = {d["login"]: d["limits"] for d in world.api.items(f"/orders/{order_id}/deliveries")}
    assert [limit["kw"] for limit in shown[site]] == [2500]
    assert [limit["kw"] for limit in shown[world.provider]] == [3000] * 4
    assert (await books.pull(gateway, {site: None}))[site].orders[0].limits_revision == 2


async def test_new_limits_are_written_to_a_controller(world, gateway):
    with devices({1: SimulatedController(Sample(5000))}) as line:
        site = world.plant("A", modbus=address(line.port, "relevo"), valid_to=world.at("24:00"))
        order_id = world.order("A")
        before = world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
        (revision,) = mbpoll(line.port, 100, 1, "4:int")
        world.clock("18:10")

        await revise(gateway, order_id, site, 2500)
        world.until(lambda: mbpoll(line.port, 104, 1, "4:int") == [2_500_000])
        assert mbpoll(line.port, 100, 1, "4:int") == [revision + 1]
        assert mbpoll(line.port, 110, 1, "4") == [1]  # the order's version
        assert state(world.api.read(f"/orders/{order_id}")) == state(before)


async def test_only_a_live_orders_own_logins_get_new_limits(world, gateway):
    site, other = world.plant("A"), world.plant("B")
    order_id = world.order("A")
    with pytest.raises(InvalidError, match=f"not in the book of {other}"):
        await revise(gateway, order_id, other, 2500)
    world.api.ok("POST", f"/orders/{order_id}/cancel")
    with pytest.raises(ConflictError, match="cancelled, so it cannot be given new limits"):
        await revise(gateway, order_id, site, 2500)
