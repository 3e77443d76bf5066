"""A real agent between simulated devices and a real sandbox."""

import itertools
import json

import psutil

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedController, SimulatedMeter
from tests.support.server import eventually
from tests.support.world import instant


def counting_meter():
    """It draws 2,000 kW and a little more at each poll, so that every reading can be told apart."""
    meter, polls = SimulatedMeter("sdm630"), itertools.count()
    meter.before_read = lambda: meter.show(Sample(p_kw=2000 + next(polls) / 8))
    return meter


def is_acknowledged(world, order_id):
    return world.api.read(f"/orders/{order_id}")["acknowledged_at"] is not None


def wait_for_polls(device):
    """Time enough for anything that the agent was about to do."""
    reads = device.reads
    eventually(lambda: device.reads > reads + 15)


def test_cut_off_for_an_hour_and_killed_it_delivers_every_reading_and_the_verdict_is_revised(
    world, agent, plug
):
    def at(clock):
        return instant(world.at(clock))

    agent.configure('orders_file = "orders.json"', meter=("sdm630", plug(counting_meter())))
    agent.start()
    order_id = world.order("A")
    world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    world.api.ok("POST", "/sandbox/clock", {"now": world.at("17:30"), "speed": 300})
    eventually(lambda: max(agent.delivered(), default=at("12:00")) > at("17:30"))

    agent.set_online(False)
    eventually(lambda: max(agent.buffered()) > at("18:35"), 60)
    agent.kill()
    before_the_kill = agent.buffered()
    agent.start()
    eventually(lambda: max(agent.buffered()) > max(at("19:05"), *before_the_kill), 60)
    assert max(agent.delivered()) < at("18:00")
    blind = world.verification(order_id, verdict="unverifiable")

    taken = agent.buffered()
    agent.set_online(True)
    eventually(lambda: taken.items() <= agent.delivered().items(), 60)
    assert before_the_kill.items() <= taken.items()
    assert len(set(taken.values())) == len(taken) > 100
    revised = eventually(
        lambda: (v := world.verification(order_id))["periods"][0]["metered_kwh"] and v
    )
    assert revised["revision"] > blind["revision"]
    assert 500 <= revised["periods"][0]["metered_kwh"] <= 550  # a quarter of 2,000 to 2,200 kW


def test_a_reading_is_sent_only_once_the_broker_says_so_and_again_when_asked(world, agent, plug):
    def take_reading(clock):
        world.clock(clock)
        eventually(lambda: instant(world.at(clock)) in agent.buffered())

    agent.configure(meter=("sdm630", plug(counting_meter())))
    agent.start()
    eventually(agent.delivered)
    eventually(lambda: not agent.buffered("NOT sent"))
    agent.mqtt.swallows = True
    take_reading("12:01")
    eventually(lambda: b"telemetry" in agent.mqtt.swallowed)
    agent.kill()
    assert list(agent.buffered("NOT sent")) == [instant(world.at("12:01"))]
    agent.mqtt.swallows = False
    agent.start()
    take_reading("12:02")
    take_reading("12:03")
    eventually(lambda: len(agent.delivered()) == 4)
    readings = agent.delivered()

    # As if the broker had been killed with them.
    world.server.sql(
        "DELETE FROM readings WHERE ts >= $1 AND ts < $2",
        *(instant(world.at(clock)) for clock in ("12:00", "13:00")),
    )
    with world.server_side() as gateway:
        topic = f"relevo/v1/sites/{agent.site}/resend"
        gateway.send(topic, "not JSON")
        gateway.send(topic, {"site": agent.site, "start": "12:00", "end": "13:00"})
        gateway.send(topic, {"site": "another", **world.span("12:00", "13:00")})
        gateway.send(topic, {"site": agent.site, **world.span("12:01", "12:03")})
    asked_for = [instant(world.at(clock)) for clock in ("12:01", "12:02")]
    assert eventually(agent.delivered) == {ts: readings[ts] for ts in asked_for}


def test_an_order_is_acknowledged_only_after_the_controller_and_holds_offline(world, agent, plug):
    meter = SimulatedMeter("sdm630", Sample(p_kw=4000))
    controller = SimulatedController(Sample(p_kw=7))
    controller.acknowledges = False
    agent.configure(
        'orders_file = "orders.json"',
        meter=("sdm630", plug(meter)),
        controller=("relevo", plug(controller)),
    )
    order_id = world.order("A")
    agent.start()
    eventually(lambda: controller.orders()[0].order_id == order_id)
    wait_for_polls(controller)
    assert not is_acknowledged(world, order_id)
    controller.acknowledges = True
    eventually(lambda: is_acknowledged(world, order_id))

    world.clock("18:00")
    eventually(lambda: controller.orders()[0].limit_w == 3_000_000)  # 5,000 less 2,000 kW
    agent.set_online(False)
    agent.kill()
    controller.restart()
    (file := agent.directory / "orders.json").unlink()
    agent.start()
    eventually(lambda: controller.orders()[0].limit_w == 3_000_000)
    assert [order["id"] for order in json.loads(file.read_text())["orders"]] == [order_id]

    world.api.ok("POST", f"/orders/{order_id}/cancel", {})
    agent.set_online(True)
    world.wait_for_order(order_id, lambda o: o["version"] == 2 and o["acknowledged_at"])
    assert controller.limit_kw(instant(world.at("18:45"))) is None
    assert (set(agent.delivered().values()), meter.writes) == ({4000}, 0)

    libraries = [m.path for m in psutil.Process(agent.process.pid).memory_maps()]
    assert any("msgspec" in path for path in libraries)
    assert not any("asyncpg" in path for path in libraries)
    agent.process.terminate()
    assert agent.process.wait(30) == 0


def test_a_lone_controller_meters_and_gets_a_heartbeat_before_any_order(agent, plug):
    controller = SimulatedController(Sample(p_kw=70))
    agent.configure(controller=("relevo", plug(controller)))
    agent.start()
    eventually(lambda: controller.orders()[0].heartbeat > 1)
    assert list(agent.delivered().values()) == [70]
