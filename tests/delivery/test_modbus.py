"""Sites that the gateway polls, through its public interface and real sockets."""

import subprocess

import pytest

from adapters.modbus.decoding import Sample
from simulators.modbus import SimulatedController, SimulatedMeter
from tests.support.modbus import address, devices, mbpoll
from tests.support.world import instant, new_cups


def polled(world, name, port, template):
    return world.plant(name, modbus=address(port, template), valid_to=world.at("24:00"))


def show(world, site, meter, clock, sample):
    meter.show(sample)
    world.clock(clock)
    window = {"start": world.at(clock), "end": world.at("24:00")}
    return world.until(lambda: world.api.items(f"/sites/{site}/telemetry", **window))[0]


def test_mbpoll_sees_the_order_that_relevo_wrote(world):
    plc = SimulatedController(Sample(5000))
    plc.acknowledges = False
    start, end = (int(instant(world.at(clock)).timestamp()) for clock in ("18:00", "19:00"))
    with devices({1: plc}) as gateway:
        polled(world, "A", gateway.port, "relevo")
        order = world.order("A")
        assert not world.wait_for_order(order, lambda o: o["sent_at"])["acknowledged_at"]
        assert mbpoll(gateway.port, 103, 1, "4") == [1]  # an order is coming
        assert mbpoll(gateway.port, 104, 1, "4:int") == [-1]  # no limit yet
        assert mbpoll(gateway.port, 108, 1, "4:int") == [order]
        # 5,000 kW of programme, less 2,000 ordered.
        assert mbpoll(gateway.port, 112, 4, "4:int") == [start, end, 2_000_000, 3_000_000]
        assert mbpoll(gateway.port, 126, 4, "4:int") == [start, 3_000_000, end, -1]

        (revision,) = mbpoll(gateway.port, 100, 1, "4:int")
        acknowledge = [
            "-0",
            "-B",
            "-p",
            gateway.port,
            "-r",
            2,
            "-t",
            "4:int",
            "127.0.0.1",
            revision,
        ]
        subprocess.run(["mbpoll", *map(str, acknowledge)], check=True, capture_output=True)
        world.wait_for_order(order, lambda o: o["acknowledged_at"])

        world.clock("18:00")
        world.until(lambda: mbpoll(gateway.port, 104, 1, "4:int") == [3_000_000])
        plc.restart()
        world.until(lambda: mbpoll(gateway.port, 103, 1, "4") == [2])

        world.api.ok("POST", f"/orders/{order}/cancel")
        released = world.wait_for_order(order, lambda o: o["sent_at"])
        assert (released["version"], released["acknowledged_at"]) == (2, None)
        assert mbpoll(gateway.port, 104, 1, "4:int") == [-1]


def test_an_order_is_not_sent_until_its_controller_holds_it(world):
    plc = SimulatedController()
    plc.silent = True
    with devices({1: plc}) as gateway:
        polled(world, "A", gateway.port, "relevo")
        order = world.order("A")
        deliveries = f"/orders/{order}/deliveries"
        world.until(lambda: any(d["sent_at"] for d in world.api.items(deliveries)))
        world.clock("15:02")
        late = world.api.read(f"/orders/{order}")
        assert (late["sent_at"], late["flags"]) == (None, ["late_notice"])
        plc.silent = False
        world.wait_for_order(order, lambda o: o["acknowledged_at"])


@pytest.mark.parametrize(
    ("counter", "sources"),
    [
        # By minute, where the counter departs from 5,000 kWh and 10 more each minute.
        pytest.param({8: 0}, ["power", "counter"], id="dips to 0"),
        pytest.param(
            {m: 10 * (m - 8) + 1 for m in range(8, 31)}, ["power", "counter"], id="resets"
        ),
    ],
)
def test_a_counter_that_falls_gives_way_to_power(world, counter, sources):
    meter = SimulatedMeter("em24-e1", Sample(600, 0, 1))
    with devices({1: meter}) as gateway:
        site = polled(world, "A", gateway.port, "em24-e1")
        for minute in range(31):
            e_kwh = counter.get(minute, 5000 + 10 * minute)
            reading = show(world, site, meter, f"18:{minute:02}", Sample(600, 0, e_kwh))
            assert (reading["p_kw"], reading["e_kwh"]) == (600, e_kwh)  # the raw values stay

    def quarters():
        found = world.api.items(f"/sites/{site}/consumption", **world.span("18:00", "18:30"))
        return [(quarter["kwh"], quarter["source"]) for quarter in found]

    world.until(lambda: quarters() == [(150, source) for source in sources])
    assert meter.writes == 0


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"template": "nothing"}, "unknown_template", "sdm630"),
        ({"host": "127.0.0.1:502"}, "invalid_request", "without a port"),
        ({"host": "2130706433"}, "invalid_request", "IP address"),
        ({"transport": "rtu_over_tcp", "device_id": 0}, "invalid_request", "broadcast"),
        ({"serial_port": "socket://127.0.0.1:1"}, "invalid_request", "/dev"),
        ({"poll_seconds": 0}, "invalid_request", "poll_seconds"),
        ({"unit_id": 1}, "invalid_request", "no such field"),
    ],
)
def test_a_bad_device_is_refused(world, change, code, words):
    world.api.ok("PUT", f"/units/{world.code('A')}", world.unit_body())
    body = world.site_body("A", modbus=address(1, "sdm630") | change)
    problem = world.api.refused(422, "PUT", f"/sites/{world.code('A1')}", body)
    assert problem["code"] == code
    assert words in problem["detail"]
    world.api.refused(404, "GET", f"/sites/{world.code('A1')}")


def test_only_an_admin_sets_a_device_and_a_provider_keeps_it(world):
    with devices({1: SimulatedMeter("sdm630", Sample(1))}) as gateway:
        site = polled(world, "A", gateway.port, "sdm630")
        provider = world.server.as_role("provider", provider=world.provider)
        body = world.site_body("A", 7000, loss_percent=0, valid_to=world.at("24:00"))
        moved = body | {"modbus": address(gateway.port, "sdm630", device_id=2)}
        assert "only an admin" in provider.refused(403, "PUT", f"/sites/{site}", moved)["detail"]
        assert provider.ok("PUT", f"/sites/{site}", body)["modbus"]["port"] == gateway.port


def test_a_sheet_keeps_what_it_leaves_out_of_a_device_and_null_clears_it(world):
    with devices({1: SimulatedMeter("sdm630", Sample(1))}) as gateway:
        site = polled(world, "A", gateway.port, "sdm630")
        before = world.api.read(f"/sites/{site}")["modbus"]
        for column, cell, expected in (
            ("weight", 2, before),
            ("modbus_ct_ratio", 5, before | {"ct_ratio": 5}),
            ("modbus_template", "null", None),
        ):
            world.api.ok("POST", "/sites", content=f"code,{column}\n{site},{cell}")
            assert world.api.read(f"/sites/{site}")["modbus"] == expected


def test_a_file_of_sites_holds_devices_and_two_never_share_a_controller(world):
    world.api.ok("PUT", f"/units/{world.code('A')}", world.unit_body(1000, "aggregation"))

    def file(*device_ids):
        header = "code;unit;cups;tariff;contracted_kw;modbus_host;modbus_device_id;modbus_template"
        rows = [
            f"{world.code(f'A{n}')};{world.code('A')};{new_cups()};6.1TD;900;127.0.0.1;{d};relevo"
            for n, d in enumerate(device_ids)
        ]
        return {"content": "\n".join([header, *rows]), "params": {"dry_run": True}}

    assert world.api.ok("POST", "/sites", **file(1, 2))["created"] == 2
    problem = world.api.refused(422, "POST", "/sites", **file(1, 2, 1))
    assert problem["code"] == "controller_taken"
    assert sorted(error["line"] for error in problem["errors"]) == [2, 4]
