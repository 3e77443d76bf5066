"""A control centre follows a real gateway over IEC 104."""

import math
import socket
import time
from datetime import date

import pytest

from gateway.core.errors import RelevoError
from gateway.runtime import doctor, iec104, settings
from gateway.runtime.embedded.ports import remembered_port
from tests.adapters.iec104.test_station import Raw
from tests.api.test_exports import export
from tests.support.server import Server, eventually
from tests.support.servers.certificates import Authority
from tests.support.servers.control_centre import ControlCentre
from tests.support.world import World, instant

INVALID, STALE = {"invalid"}, {"not topical"}


class Screen:
    """What a SCADA that was set up from the point list shows: a value, or else its flags."""

    def __init__(self, centre, world):
        self._centre, self._world = centre, world
        listed = export(world.api, "iec104-points")
        self.addresses = {(row["unit"], row["point"]): int(row["address"]) for row in listed}

    def heard(self, name, point):
        return self._centre.points.get(self.addresses[name and self._world.code(name), point])

    def shows(self, name="", **wanted):
        seen = {}

        def matches():
            for point in wanted:
                heard = self.heard(name, point)
                seen[point] = heard and (heard.quality or heard.value)
            return seen == wanted

        try:
            eventually(matches)
        except AssertionError:
            assert seen == wanted


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("iec104")
    port = remembered_port(folder / "port")
    env = {
        "RELEVO_IEC104_PEERS": "127.0.0.1",
        "RELEVO_IEC104_PORT": str(port),
        "RELEVO_IEC104_COMMON_ADDRESS": "12",
        "RELEVO_IEC104_PERIOD_SECONDS": "1",
        "TZ": "Europe/Madrid",
    }
    with Server(folder / "data", env=env) as server:
        server.control_centre = lambda: ControlCentre(port, 12)
        server.iec104_port = port
        yield server
        assert "Traceback" not in server.log.read_text()


def report(world, site, kw, start, end):
    readings = world.readings(kw, start, end, every_seconds=10, site=site)
    world.api.ok("POST", "/telemetry", readings)


@pytest.mark.parametrize(
    ("day", "utc"), [(date(2027, 1, 12), "17:02"), (date(2027, 7, 13), "16:02")]
)
def test_c104_follows_a_shift(station, day, utc):
    world = World(station, day)
    obeys, fails, _ = (world.plant(name) for name in "ABC")  # each 2,000 kW, from 5,000
    world.plant("Idle")
    with station.control_centre() as centre:
        screen = Screen(centre, world)
        eventually(lambda: centre.interrogate(65535).keys() == set(screen.addresses.values()))
        screen.shows(need_kw=0, ordered_kw=0, delivered_kw=0, upcoming=False, failing=False)

        orders = world.activate(units=list("ABC"))["orders"]
        screen.shows("A", upcoming=True, running=False, acknowledged=False, ordered_kw=0)
        for order in orders[:2]:
            world.api.ok("POST", f"/orders/{order['id']}/ack", {"version": 1})
        screen.shows("A", acknowledged=True, at_risk=False)

        world.clock("18:02")
        screen.shows(running=True, ordered_kw=6000, delivered_kw=INVALID, short_kw=INVALID)
        report(world, obeys, 2900, "18:00", "18:02:01")
        report(world, fails, 4500, "18:00", "18:02:01")
        screen.shows("A", power_kw=2900, limit_kw=3000, programme_kw=5000, delivered_kw=2100)
        screen.shows("A", upcoming=False, ordered_kw=2000, short_kw=0, failing=False)
        screen.shows("B", delivered_kw=500, short_kw=1500, unknown_kw=0, failing=True)
        screen.shows("C", power_kw=INVALID, delivered_kw=INVALID, unknown_kw=2000, failing=INVALID)
        screen.shows("C", at_risk=True, at_risk_kw=2000)
        screen.shows("Idle", ordered_kw=0, delivered_kw=0, limit_kw=INVALID, power_kw=INVALID)
        screen.shows(need_kw=6000, delivered_kw=2600, unknown_kw=2000, at_risk_kw=2000)
        screen.shows(short_kw=3400, failing=True, acknowledged=False)  # C is not counted on
        eventually(lambda: screen.heard("A", "power_kw").cause == "PERIODIC")
        for point in ("power_kw", "running"):
            assert screen.heard("A", point).at == instant(f"{day}T{utc}Z")
        silent = screen.addresses[world.code("C"), "power_kw"]
        assert all(math.isnan(heard.value) for at, heard in centre.log if at == silent)

        world.api.ok("POST", f"/orders/{orders[1]['id']}/cancel", {"reason": "It is failing"})
        screen.shows("B", running=False, delivered_kw=0, limit_kw=INVALID, failing=False)
        world.clock("24:00")  # when the units are retired
        screen.shows("A", ordered_kw=INVALID, running=INVALID)
        screen.shows(need_kw=0, running=False)


def test_an_interruption_has_its_pmax_and_no_programme(station):
    world = World(station, date(2027, 7, 15))
    site = world.contract("A")  # 10,000 kW, down to a Pmax of 2,000
    world.interrupt(units=["A"])
    world.clock("18:02")
    report(world, site, 9000, "18:00", "18:02:01")
    with station.control_centre() as centre:
        screen = Screen(centre, world)
        centre.interrogate()
        screen.shows("A", ordered_kw=10_000, limit_kw=2000, power_kw=9000, programme_kw=INVALID)


def test_figures_go_stale_without_the_live_worker_or_the_database(station):
    world = World(station, date(2027, 7, 20))
    site = world.plant("A")
    world.order("A")
    world.clock("18:02")
    report(world, site, 3000, "18:00", "18:02:01")
    with station.control_centre() as centre:
        screen = Screen(centre, world)
        centre.interrogate()
        screen.shows("A", delivered_kw=2000)
        assert station.get("/readyz").json()["checks"]["iec104"] == "ok"
        eventually(lambda: station.metric("relevo_iec104_connections") == 1)

        with station.holding("LOCK live_orders IN EXCLUSIVE MODE"):  # which stops the measuring
            world.clock("18:03")
            lapsed = INVALID | STALE
            screen.shows("A", delivered_kw=lapsed, failing=lapsed, ordered_kw=2000, unknown_kw=2000)
            screen.shows(delivered_kw=lapsed, short_kw=lapsed)
            assert screen.heard("A", "delivered_kw").at == instant(world.at("18:02"))

        first = len(centre.log)
        station.note_children()
        station.child("postgres").kill()
        running = screen.addresses["", "running"]
        eventually(lambda: (running, STALE) in [(at, h.quality) for at, h in centre.log[first:]])
        screen.shows(running=True)


@pytest.mark.soak
def test_figures_go_stale_when_the_database_hangs(station):
    world = World(station, date(2027, 7, 27))
    with station.control_centre() as centre:
        screen = Screen(centre, world)
        with station.holding("LOCK iec104_blocks"):
            screen.shows(delivered_kw=STALE, running=STALE)
            assert all("not topical" in heard.quality for heard in centre.interrogate().values())
        screen.shows(delivered_kw=0)


def test_the_station_has_the_gateways_certificate(tmp_path):
    """The client is Python's, since c104 2.2.1 fails its own side of the handshake."""
    authority, port = Authority(tmp_path), remembered_port(tmp_path / "port")
    authority.issue("127.0.0.1")
    env = {"RELEVO_IEC104_PEERS": "127.0.0.1", "RELEVO_IEC104_PORT": str(port)}
    with (
        Server(tmp_path / "data", *authority.flags, env=env, trust=authority.trust),
        socket.create_connection(("127.0.0.1", port), 30) as plain,
        authority.trust.wrap_socket(plain, server_hostname="127.0.0.1") as link,
    ):
        link.sendall(bytes.fromhex("680407000000"))
        assert link.recv(6) == bytes.fromhex("68040b000000")


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"iec104_port": 2405}, "iec104_port is set, but .* until iec104_peers"),
        ({"iec104_peers": "0.0.0.0/0"}, "is every address"),
        ({"iec104_peers": "scada.example"}, "iec104_peers"),
        ({"iec104_peers": "10.0.0.5", "iec104_listen": "10.0.0.1"}, "in the clear"),
    ],
)
def test_unsafe_or_incomplete_settings_are_refused(given, complaint):
    with pytest.raises(RelevoError, match=complaint):
        iec104.is_on(settings.load(**given))


def test_a_missing_library_and_a_taken_port_are_explained(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        chosen = settings.load(iec104_peers="127.0.0.1", iec104_port=taken.getsockname()[1])
        with pytest.raises(RelevoError, match="Cannot listen for IEC 104"):
            iec104.open_socket(chosen)
    with monkeypatch.context() as patch:
        patch.setattr("sys.path", [])
        with pytest.raises(RelevoError, match=r"pip install '.\[iec104\]'"):
            iec104.is_on(chosen)


async def test_doctor_checks_the_station_only_if_it_is_set_up(tmp_path):
    async def status(**given):
        results = await doctor.examine(settings.load(data_dir=tmp_path, **given))
        return {each.check: each.status for each in results}.get("iec104")

    wide = {"iec104_peers": "10.0.0.5", "iec104_listen": "10.0.0.1"}
    assert await status() is None
    assert await status(iec104_peers="127.0.0.1") == "ok"
    assert await status(**wide) == "failed"
    assert await status(**wide, iec104_tls=False) == "warning"


def test_it_is_off_by_default(sandbox):
    assert "iec104" not in sandbox.get("/readyz").json()["checks"]
    assert "relevo-iec104" not in [process.name() for process in sandbox.children()]


@pytest.mark.soak
def test_an_interrogation_of_2000_units(station):
    """With `-s`, it prints the time that the reference gives. c104 is too slow to measure it."""
    with_units = 11 + 13 * (2000 + len(station.sql("SELECT FROM units")))
    station.sql("INSERT INTO units SELECT 'U' || n FROM generate_series(1, 2000) AS n")

    def interrogate():
        with Raw(station.iec104_port) as peer:
            points, started = 0, time.monotonic()
            peer.ask("64 01 06 00 0c00 000000 14")
            while (message := peer.message())[2] != 10:
                points += message[1] if message[2] == 20 else 0
            return points == with_units and f"{points} points, {time.monotonic() - started:.2f} s"

    eventually(interrogate)
    print(eventually(interrogate))  # noqa: T201
