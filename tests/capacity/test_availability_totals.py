"""Stored totals: they are used, and no change to what they rest on leaves a stale figure."""

from datetime import date

import pytest

from tests.support.server import Server, eventually
from tests.support.totals import add_up, make_due, pause
from tests.support.world import World

YEAR = {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}
# Working days of the high season, which have the same tariff periods.
DAYS = (date(2027, 1, day) for day in (12, 13, 14, 15, 18, 19, 20, 21))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("totals") / "data") as server:
        yield server
        assert "Traceback" not in server.log.read_text()


class Aggregation:
    """Unit A, on a day of its own. A1 draws 400 kW from 18:00, and A2 200 kW in the first hour."""

    def __init__(self, server):
        self.server, self.api, self.world = server, server.admin, World(server, next(DAYS))
        world, self.code = self.world, self.world.code("A")
        pause(server)
        self.put_unit("A")
        self.bodies = {name: world.site_body("A", 900, loss_percent=0) for name in ("A1", "A2")}
        for name in self.bodies:
            self.put_site(name)
        self.publish(("18:00", "20:00"), ("21:00", "22:00"))
        world.clock("23:00")
        world.meter(world.code("A1"), [100] * 16)
        world.meter(world.code("A2"), [50] * 4)

    def put_unit(self, name, kind="aggregation"):
        awards = [{"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | YEAR]
        body = self.world.unit_body(kind=kind, awards=awards, valid_to=None)
        self.api.ok("PUT", f"/units/{self.world.code(name)}", body | {"valid_from": YEAR["start"]})

    def put_site(self, name, since=YEAR["start"], **changes):
        self.bodies[name] |= changes
        body = self.bodies[name] | {"valid_from": since}
        self.api.ok("PUT", f"/sites/{self.world.code(name)}", body)

    def publish(self, *periods):
        calendar = {"periods": [self.world.span(*each) for each in periods], "reason": "Corrected"}
        self.api.ok("PUT", "/stress-hours/2027", calendar)

    def listed(self):
        return self.api.items("/availability", provider=self.world.provider)[0]

    def look(self, hours_kw):
        known = [kw for kw in hours_kw if kw is not None]
        mean_kw = sum(known) / len(known)
        shown, listed = self.api.read(f"/units/{self.code}/availability"), self.listed()
        assert [hour["available_kw"] for hour in shown["hours"]] == hours_kw
        assert (listed["available_kw"], listed["known_hours"]) == (mean_kw, len(known))
        assert listed == {name: shown[name] for name in listed}
        (line,) = [x for x in self.api.read("/settlements/2027")["lines"] if x["unit"] == self.code]
        assert line["amount_eur"] == f"{(mean_kw - 2000) * 24:.2f}"  # 20 EUR a kW, times 1.2
        return shown

    def expect(self, *hours_kw):
        """At once, and again from the totals that the verifier then stores."""
        at_once = self.look(list(hours_kw))
        add_up(self.server)
        assert self.look(list(hours_kw)) == at_once
        return at_once


@pytest.fixture
def unit(server):
    """Unit A with fiscal readings for every hour, and their totals stored: 600, 930 and 900 kW."""
    unit = Aggregation(server)
    unit.world.meter(unit.world.code("A2"), [125] * 12, start="19:00")
    unit.world.meter(unit.world.code("A1"), [130], start="19:45")
    add_up(server)
    return unit


def test_each_better_source_of_energy_outdates_the_totals(server):
    unit = Aggregation(server)
    world, api, code = unit.world, unit.api, unit.world.code
    unit.expect(600, None, None)

    # Telemetry, then more of it, then records, then a fiscal file, then its correction.
    def send(items):
        api.ok("POST", "/telemetry", [item | {"site": code("A2")} for item in items])
        eventually(lambda: not server.sql("SELECT FROM dirty_quarters"))

    send(world.readings(300, "18:59", "20:01", 60))
    unit.expect(600, 700, None)
    send(world.readings(400, "20:59", "22:01", 60))
    unit.expect(600, 700, 800)
    send([world.span("21:45", "22:00") | {"kwh": 190}])
    assert unit.expect(600, 700, 890)["final_hours"] == 1
    world.meter(code("A2"), [125] * 12, start="19:00")
    assert unit.expect(600, 900, 900)["final_hours"] == 3
    world.meter(code("A1"), [130], start="19:45")
    unit.expect(600, 930, 900)


def test_the_totals_are_what_is_read(server, unit):
    # A figure planted in them shows, on top of their mean of 810 kW.
    plant = "UPDATE unit_totals SET busbar_kwh = busbar_kwh + 7 * known_hours WHERE unit = $1"
    server.sql(plant, unit.code)
    assert unit.listed()["available_kw"] == 817


def test_a_change_of_losses_outdates_the_totals(unit):
    world, api = unit.world, unit.api
    # A site's own losses, K on them, and a tariff's own (6.7% in P1).
    unit.put_site("A1", loss_percent=10)
    unit.expect(640, 973, 940)
    api.ok("POST", "/k-factors", {"periods": [world.span("21:00", "21:15") | {"k": 2}]})
    unit.expect(640, 973, 950)
    unit.put_site("A1", loss_percent=0)
    unit.put_site("A2", world.at("19:00"), loss_percent=None)
    unit.publish(("18:00", "20:00"))
    unit.expect(600, 963.5)
    unit.put_site("A2", world.at("19:00"), tariff="6.4TD")  # 1.6%
    unit.expect(600, 938)
    unit.put_unit("A", "renewable")  # no losses
    unit.expect(600, 930)


def test_a_change_of_stress_hours_outdates_the_totals(unit):
    world, code = unit.world, unit.world.code
    # Stress hours grow, shrink and come back, with a correction while they were away.
    unit.publish(("18:00", "22:00"))
    unit.expect(600, 930, 900, 900)
    unit.publish(("19:00", "20:00"), ("21:00", "22:00"))
    unit.expect(930, 900)
    unit.publish(("18:00", "19:00"))
    world.meter(code("A1"), [200], start="21:00")
    unit.expect(600)
    unit.publish(("18:00", "19:00"), ("21:00", "22:00"))
    unit.expect(600, 1000)


def test_a_site_that_leaves_and_comes_back_outdates_the_totals(unit):
    world, code = unit.world, unit.world.code
    # It is corrected while away, and put back before its unit is added up again.
    unit.put_unit("B")
    unit.put_site("A2", unit=code("B"))
    unit.look([400, 430, 400])
    world.meter(code("A2"), [70])
    unit.put_site("A2", unit=unit.code)
    unit.expect(620, 930, 900)


def test_a_reading_that_commits_after_the_verifiers_turn_outdates_what_it_stored(server, unit):
    world, code = unit.world, unit.world.code
    unit.publish(("18:00", "19:00"), ("21:00", "22:00"))
    add_up(server)
    world.meter(code("A2"), [80])
    with server.holding("LOCK totalled_sites IN SHARE MODE"):  # it has read, and waits to write
        make_due(server)
        waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = 'totalled_sites'::regclass"
        eventually(lambda: server.sql(waiting))
        world.meter(code("A2"), [90])
    pause(server)
    assert (630,) in server.sql("SELECT busbar_kwh FROM unit_totals WHERE unit = $1", unit.code)
    unit.expect(640, 900)
    assert server.sql("SELECT FROM metering_changes WHERE consumer = 'totals'") == []
