"""The poller against simulated devices on real sockets, and on a real serial port."""

import asyncio
import subprocess
from collections import defaultdict
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from ipaddress import ip_network

import pytest

from adapters.modbus.decoding import Read, Sample
from adapters.modbus.devices import Device
from adapters.modbus.link import DeviceError, Link
from adapters.modbus.networks import PRIVATE
from adapters.modbus.poller import Poller
from adapters.modbus.station import Target
from adapters.modbus.template import Template, load_templates
from gateway.delivery.rules.books import Book
from simulators.modbus import SimulatedController, SimulatedDevice, SimulatedMeter, serve
from tests.support.servers.broker import free_port

NOW = datetime(2027, 1, 12, 17, tzinfo=UTC)
SAMPLE = Sample(812.5, -40.0, 123456.0)
COUNTS = Template.model_validate(
    {"function": 3, "word_order": "high_first", "p_kw": {"address": 0, "type": "uint32"}}
)


class Heard:
    def __init__(self):
        self.samples, self.faults = defaultdict(list), {}
        self.written, self.acknowledged = [], []

    def on_sample(self, key, at, sample):
        self.samples[key].append(sample)

    def on_fault(self, key, fault):
        self.faults[key] = fault and str(fault)

    def on_written(self, key, revision):
        self.written.append(revision)

    def on_acknowledged(self, key, revision):
        self.acknowledged.append(revision)


async def until(probe):
    async with asyncio.timeout(30):
        while not (result := probe()):
            await asyncio.sleep(0.01)
    return result


def device(port, template="pac3200", **more):
    fields = {"host": "127.0.0.1", "port": port, "poll_seconds": 0.05, "template": template}
    return Device(**fields | more)


@asynccontextmanager
async def polling(allowed=PRIVATE, max_kw=None, **devices):
    heard = Heard()
    async with Poller(load_templates() | {"counts": COUNTS}, allowed, lambda: NOW, heard) as poller:
        poller.set_targets({key: Target(each, max_kw) for key, each in devices.items()})
        yield poller, heard


@pytest.mark.parametrize("transport", ["tcp", "rtu_over_tcp"])
async def test_every_template_is_read_through_one_shared_connection(transport):
    names = ["iem3xxx", "pac3200", "umg96rm-e", "sdm630", "em24-e1"]
    meters = {n: SimulatedMeter(name, SAMPLE) for n, name in enumerate(names, 1)}
    async with serve(meters, rtu=transport != "tcp") as gateway:
        devices = {
            name: device(gateway.port, name, device_id=n, transport=transport, timeout_seconds=20)
            for n, name in enumerate(names, 1)
        }
        async with polling(**devices) as (poller, heard):
            for name in names:
                poller.set_book(name, Book(3))
            await until(lambda: all(len(heard.samples[name]) > 2 for name in names))
    assert {name: heard.samples[name][0] for name in names} == dict.fromkeys(names, SAMPLE)
    assert gateway.connections == 1
    assert [meter.writes for meter in meters.values()] == [0] * 5


async def test_a_serial_line(tmp_path):
    plc, link = SimulatedController(SAMPLE), tmp_path / "tty"
    async with serve({7: plc}, rtu=True) as gateway:
        bridge = await asyncio.create_subprocess_exec(
            *("socat", f"pty,raw,echo=0,link={link}", f"tcp:127.0.0.1:{gateway.port}"),
            stderr=subprocess.DEVNULL,
        )
        try:
            await until(lambda: gateway.connections)
            port = str(link.resolve())
            serial = Device(
                template="relevo", transport="serial", serial_port=port, device_id=7, poll_seconds=1
            )
            async with polling(plc=serial) as (poller, heard):
                poller.set_book("plc", Book(4))
                await until(lambda: heard.acknowledged == [4])
        finally:
            bridge.terminate()
            await bridge.wait()
    assert heard.samples["plc"][0] == SAMPLE


async def test_swapped_words_are_flagged_and_the_word_order_mends_them():
    # 0x03E8, 0x0000 is 65,536,000 with the high word first, and 1,000 with the low word first.
    async with serve({1: SimulatedDevice({0: 0x03E8, 1: 0})}) as gateway:
        wrong = device(gateway.port, "counts")
        right = device(gateway.port, "counts", word_order="low_first")
        async with polling(max_kw=3000, wrong=wrong, right=right) as (_, heard):
            await until(lambda: heard.samples["right"] and heard.faults.get("wrong"))
    assert heard.samples["right"][0].p_kw == 1000
    assert not heard.samples["wrong"]
    assert "beyond the site's range" in heard.faults["wrong"]


async def test_a_swapped_float_is_not_taken_for_no_consumption():
    async with serve({1: SimulatedMeter("iem3xxx", Sample(812.5))}) as gateway:
        swapped = device(gateway.port, "iem3xxx", word_order="low_first")
        async with polling(m=swapped) as (_, heard):
            assert "word_order" in await until(lambda: heard.faults.get("m"))
    assert not heard.samples["m"]


async def test_an_address_off_by_one_names_device_function_and_wire_address():
    meter = SimulatedDevice({1: 0, 2: 500})
    meter.strict = True
    async with serve({9: meter}) as gateway:
        async with polling(m=device(gateway.port, "counts", device_id=9)) as (_, heard):
            fault = await until(lambda: heard.faults.get("m"))
    assert f"Device 9 at 127.0.0.1:{gateway.port}, function 3, wire address 0:" in fault
    assert "zero-based" in fault


async def test_a_meter_that_refuses_a_read_across_gaps_is_read_value_by_value():
    meter = SimulatedMeter("sdm630", SAMPLE)
    meter.strict = True
    async with serve({1: meter}) as gateway:
        async with polling(m=device(gateway.port, "sdm630")) as (_, heard):
            assert (await until(lambda: heard.samples["m"]))[0] == SAMPLE


@pytest.mark.parametrize("template", ["iem3xxx", "em24-e1"])
async def test_no_value_is_unknown(template):
    meter = SimulatedMeter(template, Sample())
    async with serve({1: meter}) as gateway:
        async with polling(m=device(gateway.port, template)) as (_, heard):
            assert "no value" in await until(lambda: heard.faults.get("m"))
            assert not heard.samples["m"]
            meter.show(Sample(e_kwh=50.0))
            assert (await until(lambda: heard.samples["m"]))[0] == Sample(None, None, 50.0)


@pytest.mark.parametrize("transport", ["tcp", "rtu_over_tcp"])
async def test_a_late_reply_does_not_answer_the_next_request(transport):
    meter = SimulatedDevice({0: 111, 1: 222})
    async with serve({1: meter}, rtu=transport != "tcp") as gateway:
        link = Link(device(gateway.port, transport=transport).endpoint, 1, PRIVATE)
        await link.open()
        meter.delay_seconds = 1.1
        with pytest.raises(DeviceError, match="no valid answer in time"):
            await link.read(1, 3, Read(0, 1))
        meter.delay_seconds = 0.3  # so that the first reply comes before the second
        assert await link.read(1, 3, Read(1, 1)) == [222]
        link.close()


@pytest.mark.parametrize("transport", ["tcp", "rtu_over_tcp"])
async def test_a_dead_device_does_not_stall_its_gateway_and_is_tried_again(transport):
    meters = {n: SimulatedMeter("pac3200", SAMPLE) for n in (1, 2, 3)}
    meters[2].silent = True
    async with serve(meters, rtu=transport != "tcp") as gateway:
        devices = {f"m{n}": device(gateway.port, device_id=n, transport=transport) for n in meters}
        async with polling(**devices) as (poller, heard):
            await until(lambda: poller.tally.errors >= 2)
            assert min(len(heard.samples["m1"]), len(heard.samples["m3"])) >= 2
            assert not heard.samples["m2"]
            assert "Device 2" in heard.faults["m2"]
            meters[2].silent = False
            await until(lambda: heard.samples["m2"] and heard.faults["m2"] is None)


async def test_a_gateway_that_comes_up_late_or_drops_the_connection():
    port = free_port()
    async with polling(m=device(port)) as (_, heard):
        assert "Cannot connect" in await until(lambda: heard.faults.get("m"))
        async with serve({1: SimulatedMeter("pac3200", SAMPLE)}, port=port) as gateway:
            await until(lambda: heard.samples["m"])
            gateway.drop_connections()
            heard.samples.clear()
            await until(lambda: len(heard.samples["m"]) > 1 and gateway.connections > 1)


async def test_an_address_outside_the_networks_is_never_connected_to():
    async with serve({1: SimulatedMeter("pac3200", SAMPLE)}) as gateway:
        by_name = device(gateway.port, host="localhost")
        async with polling([ip_network("127.9.0.0/16")], m=by_name) as (_, heard):
            assert "outside the networks" in await until(lambda: heard.faults.get("m"))
    assert gateway.connections == 0


async def test_orders_are_written_acknowledged_and_restored_after_a_restart():
    plc = SimulatedController(SAMPLE)
    plc.acknowledges = False
    async with serve({1: plc}) as gateway:
        async with polling(plc=device(gateway.port, "relevo")) as (poller, heard):
            await until(lambda: heard.samples["plc"])
            assert plc.writes == 0  # an empty book would cancel what it holds
            poller.set_book("plc", Book(70_000))
            await until(lambda: plc.orders()[0].heartbeat > 3)
            assert (heard.written, heard.acknowledged) == ([70_000], [])
            plc.acknowledges = True
            await until(lambda: heard.acknowledged == [70_000])
            plc.restart()
            await until(lambda: plc.orders()[0].revision == 70_000)
    assert set(heard.samples["plc"]) == {SAMPLE}  # its zeros after the restart are no readings


async def test_a_write_that_does_not_read_back_is_not_sent():
    plc = SimulatedController()
    plc.on_orders = lambda *_: plc.registers.update({104: 1})
    async with serve({1: plc}) as gateway:
        async with polling(plc=device(gateway.port, "relevo")) as (poller, heard):
            poller.set_book("plc", Book(1))
            assert "wire address 104 reads 1" in await until(lambda: heard.faults.get("plc"))
    assert heard.written == heard.acknowledged == []


async def test_a_meter_given_the_controllers_template_is_not_written_to():
    meter = SimulatedMeter("pac3200", SAMPLE)
    async with serve({1: meter}) as gateway:
        async with polling(m=device(gateway.port, "relevo")) as (poller, heard):
            poller.set_book("m", Book(1))
            assert "register map" in await until(lambda: heard.faults.get("m"))
    assert meter.writes == 0
