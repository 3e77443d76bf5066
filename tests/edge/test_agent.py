"""A real agent between simulated devices and a real sandbox."""

import itertools
import json
import time
from types import SimpleNamespace

import psutil
import pytest

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedController, SimulatedMeter
from tests.support.field import Field
from tests.support.server import eventually
from tests.support.servers.broker import external_broker
from tests.support.world import instant

SPEED = 300  # an hour in 12 seconds


def counting_meter():
    """It draws 4,000 kW, and shows a little more at each poll, so that readings differ."""
    meter, polls, began = SimulatedMeter("sdm630"), itertools.count(), time.monotonic()

    def show():
        hours = (time.monotonic() - began) * SPEED / 3600
        meter.show(Sample(p_kw=4000 + next(polls) / 8, e_kwh=4000 * hours))

    meter.before_read = show
    return meter


def is_acknowledged(world, order_id):
    return world.api.read(f"/orders/{order_id}")["acknowledged_at"] is not None


def wait_for_polls(device):
    """Time enough for anything that the agent was about to do."""
    reads = device.reads
    eventually(lambda: device.reads > reads + 15)


def test_cut_off_for_an_hour_and_killed_it_delivers_every_reading_and_the_verdict_is_revised(
    world, agent, plug, request
):
    def at(clock):
        return instant(world.at(clock))

    agent.configure('orders_file = "orders.json"', meter=("sdm630", plug(counting_meter())))
    agent.start()
    order_id = world.order("A")
    world.wait_for_order(order_id, lambda order: order["acknowledged_at"])
    request.addfinalizer(lambda: world.clock("35:00"))  # stop it before the next test's noon
    world.api.ok("POST", "/sandbox/clock", {"now": world.at("17:30"), "speed": SPEED})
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
    # 4,000 kW against a ceiling of 3,000 is 250 kWh short a quarter-hour, and 100 kWh fails.
    assert world.verification(order_id, verdict="failed")["revision"] > blind["revision"]


def test_a_reading_that_the_broker_never_confirmed_outlives_a_kill(world, agent, plug):
    agent.configure(meter=("sdm630", plug(counting_meter())))
    agent.start()
    eventually(agent.delivered)
    eventually(lambda: not agent.buffered("NOT sent"))
    agent.mqtt.swallows = True
    world.clock("12:01")
    eventually(lambda: b"telemetry" in agent.mqtt.swallowed)
    agent.kill()
    unconfirmed = agent.buffered("NOT sent")
    assert list(unconfirmed) == [instant(world.at("12:01"))]
    agent.mqtt.swallows = False
    agent.start()
    eventually(lambda: unconfirmed.items() <= agent.delivered().items())


@pytest.mark.parametrize("first_access", ["read", "readwrite"], ids=["forbidden", "no subscriber"])
def test_refused_readings_wait_and_resend_gives_the_period_asked_for(
    world, agent, plug, tmp_path, first_access
):
    """The test stands in for the gateway, on a broker of its own."""
    prefix, acl = f"relevo/v1/sites/{agent.site}", tmp_path / "acl"

    def broker(access, port=None):
        acl.write_text(f"pattern {access} #\n")
        return external_broker(tmp_path, f"allow_anonymous true\nacl_file {acl}", port)

    def next_message():
        return [instant(reading["ts"]) for reading in gateway.others.get(timeout=30)[1]]

    times = [instant(world.at(clock)) for clock in ("12:00", "12:01", "12:02", "12:03")]
    agent.configure(meter=("sdm630", plug(counting_meter())))
    with broker(first_access) as port:
        agent.mqtt.target_port = port
        agent.start()
        eventually(lambda: agent.has_logged("the broker refuses"))
        for count, clock in enumerate(("12:01", "12:02", "12:03"), 2):
            world.clock(clock)
            eventually(lambda count=count: len(agent.buffered("NOT sent")) == count)
        agent.mqtt.is_up = False

    server = SimpleNamespace(connection={"mqtt_host": "127.0.0.1", "mqtt_port": port})
    login = {"username": "gateway", "password": "any"}
    with broker("readwrite", port), Field(server, login, listen=False) as gateway:
        gateway.subscribe(f"{prefix}/telemetry")
        agent.mqtt.is_up = True
        assert next_message() == times
        eventually(lambda: not agent.buffered("NOT sent"))
        for request in (
            "not JSON",
            {"site": agent.site, "start": "12:00", "end": "13:00"},
            {"site": "another", **world.span("12:00", "13:00")},
            {"site": agent.site, **world.span("12:01", "12:03")},
        ):
            gateway.send(f"{prefix}/resend", request)
        assert next_message() == times[1:3]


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
