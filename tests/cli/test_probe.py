import json

import pytest

from simulators.modbus import SimulatedController, SimulatedDevice
from tests.support.in_process import relevo
from tests.support.modbus import devices
from tests.support.servers.broker import free_port

# An SDM630 with 812,500 W, 40,000 var and 123,456 kWh, as IEEE 754 singles.
SDM630 = {52: 0x4946, 53: 0x5D40, 60: 0x471C, 61: 0x4000, 72: 0x47F1, 73: 0x2000}


def probe(device, *more, template="sdm630"):
    with devices({1: device}) as gateway:
        address = ("--host", "127.0.0.1", "--port", gateway.port)
        result = relevo("probe", "--template", template, *address, *more)
    assert device.writes == 0
    return result


def test_it_prints_raw_and_decoded_values():
    result = probe(SimulatedDevice(SDM630, function=4))
    assert result.code == 0
    assert ["p_kw", "52", "float32", "4946", "5D40", "812.5"] in map(
        str.split, result.out.split("\n")
    )


@pytest.mark.parametrize(
    ("registers", "function", "hint"),
    [
        ({a ^ 1: word for a, word in SDM630.items()}, 4, "try word_order low_first"),
        ({a - 1: word for a, word in SDM630.items()}, 4, "one too high"),
        (SDM630, 3, "function 3"),
    ],
)
def test_it_hints_at_the_usual_mistakes(registers, function, hint):
    result = probe(SimulatedDevice(registers, function), "--json", "--contracted-kw", 1000)
    assert result.code == 1
    (found,) = [text for text in json.loads(result.out)["hints"] if hint in text]
    assert "p_kw 812.500" in found


def test_it_shows_a_controllers_orders_and_no_value_where_it_gives_none():
    plc = SimulatedController()
    plc.write({100: 0, 101: 7})
    found = json.loads(probe(plc, "--json", template="relevo").out)
    assert (found["orders"]["revision"], found["acknowledged_revision"]) == (7, 7)
    assert {finding["value"] for finding in found["findings"]} == {None}


def test_no_device_is_a_message():
    result = relevo("probe", "--template", "sdm630", "--host", "127.0.0.1", "--port", free_port())
    assert (result.code, result.out) == (2, "")
    assert "Cannot connect to 127.0.0.1" in result.err
