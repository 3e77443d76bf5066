"""`relevo simulate`, as a process of its own, against real gateways."""

import re
import signal
import subprocess
from contextlib import contextmanager
from datetime import date
from functools import partial

import pytest

from gateway.core.periods import madrid_year
from simulators import enrolment, field
from simulators.client import Api, GatewayAccess, wait_until
from simulators.fleet import Behaviour, Link
from simulators.generator import Recipe, generate
from tests.support import warm
from tests.support.server import RELEVO, Server, clean_environment, eventually
from tests.support.servers.certificates import Authority
from tests.support.world import World, instant

EVERY = "complies,ramps-late,sheds-too-little,goes-silent,drops-out,skewed-clock,counter-reset"


def simulate(*flags, **env):
    return warm.run(["simulate", *flags], clean_environment(**env))


@contextmanager
def running(server, log, *flags):
    """Give its table as {(link, behaviour): unit}, once it reports."""
    command = [*RELEVO, "simulate", "--data-dir", server.directory, *flags]
    with log.open("w") as out:
        process = subprocess.Popen(command, stdout=out, stderr=out, env=clean_environment())
    try:
        eventually(lambda: "readings sent" in log.read_text() or process.poll() is not None, 90)
        assert process.poll() is None, log.read_text()
        rows = re.findall(r"^(\S+-U\d+) .* (\S+) +(\S+)$", log.read_text(), re.MULTILINE)
        yield {(link, behaviour): unit for unit, link, behaviour in rows}
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0, log.read_text()
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Not the shared sandbox: a fleet stays in the queue for years."""
    with Server(tmp_path_factory.mktemp("simulated") / "data") as server:
        server.admin.ok("POST", "/sandbox/clock", {"now": "2027-01-10T12:00+01:00"})
        yield server


def order_all(world, units):
    activation = world.api.ok(
        "POST", "/activations", world.span("18:00", "19:00") | {"units": units}
    )
    for order in activation["orders"]:
        world.wait_for_order(order["id"], lambda o: o["acknowledged_at"])
    return {order["unit"]: order["id"] for order in activation["orders"]}


def sources(world, unit):
    quarters = world.api.items(f"/sites/{unit}-1/consumption", **world.span("18:00", "19:00"))
    return [quarter["source"] for quarter in quarters]


def wait_for_readings(world, unit, clock):
    def is_seen():
        latest = world.api.read(f"/sites/{unit}-1/health")["latest_ts"]
        return latest and instant(latest) == instant(world.at(clock))

    eventually(is_seen)


def test_it_runs_again_by_url_and_keeps_to_its_own_prefix(server, tmp_path):
    api, fleet = server.admin, ("--sites", 7, "--units", 3, "--links", "mqtt=2,platform")
    first = simulate("--data-dir", server.directory, *fleet, "--seconds", 0)
    assert first.returncode == 0, first.stderr
    assert "7 readings sent" in first.stdout
    assert api.read("/stress-hours/2027")["hours"] == 730
    assert [unit["eligible"] for unit in api.items("/units")] == [True] * 3
    sites = api.items("/sites")

    calendar = [{"start": "2027-02-01T17:00:00Z", "end": "2027-02-01T18:00:00Z"}]
    api.ok("PUT", "/stress-hours/2027", {"periods": calendar, "reason": "Replaced"})
    broker = f"mqtt://127.0.0.1:{server.connection['mqtt_port']}"
    by_url = ("--url", server.url, "--mqtt-url", broker, "--seconds", 0)
    again = simulate(*by_url, *fleet, RELEVO_TOKEN=server.connection["token"])
    assert again.returncode == 0, again.stderr
    assert api.read("/stress-hours/2027")["periods"] == calendar

    other = simulate(*by_url, *fleet, "--seed", 2, "--token-file", server.directory / "admin-token")
    assert (other.returncode, "Choose another prefix" in other.stderr) == (2, True)
    assert [s | {"valid_from": None} for s in api.items("/sites")] == sites


def test_each_behaviour_has_its_effect(server, tmp_path):
    world = World(server, first="14:00")
    flags = ("--prefix", "B", "--sites", "15", "--units", "7", "--period-seconds", "30")
    mixes = ("--behaviours", EVERY, "--links", "mqtt,platform")
    with running(server, tmp_path / "log", *flags, *mixes) as table:
        units = {behaviour: unit for (_, behaviour), unit in table.items()}
        orders = order_all(world, list(units.values()))
        world.clock("19:05")
        for behaviour, verdict, found in [
            ("complies", "passed", ["counter"] * 4),
            ("ramps-late", "failed", ["counter"] * 4),
            ("sheds-too-little", "failed", ["counter"] * 4),
            ("skewed-clock", "passed", ["counter"] * 4),
            ("counter-reset", "passed", ["counter", "power", "counter", "counter"]),
            ("goes-silent", "unverifiable", ["counter", None, None, None]),
            ("drops-out", "unverifiable", ["counter", None, None, None]),
        ]:
            eventually(lambda: sources(world, units[behaviour]) == found)  # noqa: B023
            world.verification(orders[units[behaviour]], verdict=verdict)

        late = world.verification(orders[units["ramps-late"]], flags=[])["periods"]
        assert [period["shortfall_kwh"] > 0 for period in late[::2]] == [True, False]
        path, after = f"/sites/{units['skewed-clock']}-1/telemetry", world.span("19:07", "20:00")
        ahead = eventually(lambda: world.api.items(path, **after))
        assert [instant(reading["ts"]) for reading in ahead] == [instant(world.at("19:07"))]

        world.clock("19:10")
        world.verification(orders[units["drops-out"]], verdict="passed", flags=[])
        assert sources(world, units["goes-silent"]) == ["counter", None, None, None]
        wait_for_readings(world, units["complies"], "19:10")

    # A second run starts its counters again, but not over the times that the first has reported.
    world.clock("19:12")
    again = simulate("--data-dir", server.directory, *flags, *mixes, "--seconds", 0)
    assert again.returncode == 0, again.stderr
    wait_for_readings(world, units["complies"], "19:12")
    assert server.sql("SELECT doubt FROM quarter_hours WHERE doubt IS NOT NULL") == []
    assert world.api.items("/site-health", state="readings_suspect") == []
    assert world.api.items("/rejections") == []


def test_modbus_sites_obey_and_are_verified_by_their_counters(server, tmp_path):
    world = World(server, date(2027, 1, 13), first="14:00")
    flags = ("--prefix", "M", "--sites", "4", "--units", "4", "--poll-seconds", "0.2")
    mixes = ("--behaviours", "complies,ramps-late", "--links", "modbus,meter", "--seed", "1")
    with running(server, tmp_path / "log", *flags, *mixes) as units:
        assert len(units) == 4  # this seed pairs each link with each behaviour
        orders = order_all(world, list(units.values()))
        for clock in ("18:00", "18:15", "18:30", "18:45", "19:00"):
            world.clock(clock)
            for unit in units.values():
                path = f"/sites/{unit}-1/telemetry"
                eventually(partial(world.api.items, path, **world.span(clock, "20:00")))
        for (_, behaviour), unit in units.items():
            verdict = "passed" if behaviour == "complies" else "failed"
            world.verification(orders[unit], verdict=verdict, flags=[])
            assert sources(world, unit) == ["counter"] * 4
    assert server.sql("SELECT doubt FROM quarter_hours WHERE doubt IS NOT NULL") == []


@pytest.mark.parametrize(("link", "day"), [(Link.MQTT, 14), (Link.PLATFORM, 15)])
async def test_readings_lost_on_the_way_are_resent_when_the_gateway_asks(server, link, day):
    world = World(server, date(2027, 1, day), first="12:20")
    units = generate(Recipe(f"R{day}", 1, 1, 1, {Behaviour.COMPLIES: 1}, {link: 1}))
    (site,) = field.install(units, instant(world.at("12:00")))
    async with Api(GatewayAccess.read(server.directory / "connection.json")) as api:
        await enrolment.register(api, units, madrid_year(2027), {})
        async with field.connected(api, [site]) as fleet:
            await fleet.report(instant(world.at("12:10")))
            lost = site.run(instant(world.at("12:12")))
            await fleet.report(instant(world.at("12:20")))
            path, gap = f"/sites/{site.site.code}/telemetry", world.span("12:10:01", "12:12:01")
            await wait_until("the gap to be filled", lambda: api.items(path, **gap))
            stored = await api.items(path, **gap)
    assert [r["e_kwh"] for r in stored] == [r["e_kwh"] for r in lost]
    assert len(lost) == 12


@pytest.mark.soak
def test_it_speaks_tls_and_trusts_only_the_given_authority(tmp_path):
    authority = Authority(tmp_path)
    authority.issue("127.0.0.1")
    with Server(tmp_path / "data", *authority.flags, trust=authority.trust) as secure:
        flags = ("--data-dir", secure.directory, "--sites", 1, "--seconds", 0)
        assert "CERTIFICATE_VERIFY_FAILED" in simulate(*flags).stderr
        done = simulate(*flags, "--ca-file", authority.ca_file)
        assert done.returncode == 0, done.stderr
        eventually(lambda: secure.admin.items("/sites/SIM-U001-1/telemetry"))
        done = simulate(*flags, "--ca-file", authority.ca_file, "--report", tmp_path / "r.json")
        assert done.returncode == 0, done.stdout + done.stderr


def test_a_live_gateway_is_refused_and_left_untouched(tmp_path):
    with Server(tmp_path / "data", sandbox=False) as live:
        done = simulate("--data-dir", live.directory)
        assert (done.returncode, "is a live gateway" in done.stderr) == (2, True)
        done = simulate("--data-dir", live.directory, "--report", report := tmp_path / "r.json")
        assert (done.returncode, "is a live gateway" in done.stderr) == (2, True)
        assert (live.admin.items("/providers"), report.exists()) == ([], False)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ((), "Start `relevo serve --sandbox` there"),
        (("--sites", 2, "--units", 3), "give 2 or fewer"),
        (("--prefix", "a/b"), "--prefix: give 1 to 40 letters"),
    ],
)
def test_bad_options_are_explained(tmp_path, flags, advice):
    done = simulate("--data-dir", tmp_path, *flags)
    assert (done.returncode, advice in done.stderr) == (2, True), done.stderr
