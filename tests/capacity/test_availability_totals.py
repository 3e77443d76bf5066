"""Stored totals: they are used, and no change to what they rest on leaves a stale figure."""

import pytest

from tests.support.server import Server, eventually
from tests.support.totals import add_up, make_due, pause
from tests.support.world import World

YEAR = {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("totals") / "data") as server:
        yield server
        assert "Traceback" not in server.log.read_text()


def test_no_change_leaves_a_stale_figure(server):
    world, api = World(server), server.admin
    code, unit = world.code, world.code("A")
    pause(server)

    def put_unit(name, kind="aggregation"):
        awards = [{"firm_kw": 2000, "price_eur_per_mw_year": "20000"} | YEAR]
        body = world.unit_body(kind=kind, awards=awards, valid_to=None)
        api.ok("PUT", f"/units/{code(name)}", body | {"valid_from": YEAR["start"]})

    def put_site(name, since=YEAR["start"], **changes):
        bodies[name] |= changes
        api.ok("PUT", f"/sites/{code(name)}", bodies[name] | {"valid_from": since})

    def publish(*periods):
        calendar = {"periods": [world.span(*each) for each in periods], "reason": "Corrected"}
        api.ok("PUT", "/stress-hours/2027", calendar)

    def look(hours_kw):
        known = [kw for kw in hours_kw if kw is not None]
        mean_kw = sum(known) / len(known)
        shown = api.read(f"/units/{unit}/availability")
        assert [hour["available_kw"] for hour in shown["hours"]] == hours_kw
        listed = api.items("/availability")[0]
        assert (listed["available_kw"], listed["known_hours"]) == (mean_kw, len(known))
        assert listed == {name: shown[name] for name in listed}
        (line,) = [x for x in api.read("/settlements/2027")["lines"] if x["unit"] == unit]
        assert line["amount_eur"] == f"{(mean_kw - 2000) * 24:.2f}"  # 20 EUR a kW, times 1.2
        return shown

    def expect(*hours_kw):
        """At once, and again from the totals that the verifier then stores."""
        at_once = look(list(hours_kw))
        add_up(server)
        assert look(list(hours_kw)) == at_once
        return at_once

    put_unit("A")
    put_unit("B")
    bodies = {name: world.site_body("A", 900, loss_percent=0) for name in ("A1", "A2")}
    for name in bodies:
        put_site(name)
    publish(("18:00", "20:00"), ("21:00", "22:00"))
    world.clock("23:00")
    world.meter(code("A1"), [100] * 16)
    world.meter(code("A2"), [50] * 4)
    expect(600, None, None)

    # They are what is read: a figure planted in them shows.
    plant = "UPDATE unit_totals SET busbar_kwh = busbar_kwh + $2 * known_hours WHERE unit = $1"
    server.sql(plant, unit, 7)
    assert api.items("/availability")[0]["available_kw"] == 607
    server.sql(plant, unit, -7)

    # Telemetry, then more of it, then records, then a fiscal file, then its correction.
    def send(items):
        api.ok("POST", "/telemetry", [item | {"site": code("A2")} for item in items])
        eventually(lambda: not server.sql("SELECT FROM dirty_quarters"))

    send(world.readings(300, "18:59", "20:01", 60))
    expect(600, 700, None)
    send(world.readings(400, "20:59", "22:01", 60))
    expect(600, 700, 800)
    send([world.span("21:45", "22:00") | {"kwh": 190}])
    assert expect(600, 700, 890)["final_hours"] == 1
    world.meter(code("A2"), [125] * 12, start="19:00")
    assert expect(600, 900, 900)["final_hours"] == 3
    world.meter(code("A1"), [130], start="19:45")
    expect(600, 930, 900)

    # The registry: losses, K on them, and a tariff's own (6.7% in P1).
    put_site("A1", loss_percent=10)
    expect(640, 973, 940)
    api.ok("POST", "/k-factors", {"periods": [world.span("21:00", "21:15") | {"k": 2}]})
    expect(640, 973, 950)
    put_site("A1", loss_percent=0)
    put_site("A2", world.at("19:00"), loss_percent=None)
    publish(("18:00", "20:00"))
    expect(600, 963.5)
    put_site("A2", world.at("19:00"), tariff="6.4TD")  # 1.6%
    expect(600, 938)
    put_unit("A", "renewable")  # no losses
    expect(600, 930)
    put_site("A2", loss_percent=0)

    # Stress hours grow, shrink and come back, with a correction while they were away.
    publish(("18:00", "22:00"))
    expect(600, 930, 900, 900)
    publish(("19:00", "20:00"), ("21:00", "22:00"))
    expect(930, 900)
    publish(("18:00", "19:00"))
    world.meter(code("A1"), [200], start="21:00")
    expect(600)
    publish(("18:00", "19:00"), ("21:00", "22:00"))
    expect(600, 1000)

    # A site leaves, is corrected, and is put back before its unit is added up again.
    put_site("A2", unit=code("B"))
    look([400, 500])
    world.meter(code("A2"), [70])
    put_site("A2", unit=unit)
    expect(620, 1000)

    # A reading that commits only after the verifier's turn still outdates what that turn stored.
    world.meter(code("A2"), [80])
    with server.holding("LOCK totalled_sites IN SHARE MODE"):  # it has read, and waits to write
        make_due(server)
        waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = 'totalled_sites'::regclass"
        eventually(lambda: server.sql(waiting))
        world.meter(code("A2"), [90])
    pause(server)
    assert (630,) in server.sql("SELECT busbar_kwh FROM unit_totals")
    expect(640, 1000)
    assert server.sql("SELECT FROM metering_changes WHERE consumer = 'totals'") == []
