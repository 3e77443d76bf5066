"""`relevo simulate --report`, against real sandboxes."""

import json
from datetime import timedelta
from decimal import Decimal

import pytest

from gateway.core.periods import HOUR, Period
from gateway.registry.rules.records import UnitKind
from gateway.registry.rules.tariffs import Tariff
from simulators.control import Installation, Meter
from simulators.fleet import Provider, Site, Unit
from simulators.loads import Shape
from simulators.trial.expected import Expected, expect
from tests.support import warm
from tests.support.server import Server, clean_environment
from tests.support.world import instant

SMALL = ("--seconds", 1, "--period-seconds", 30)
# The first reading of the live part, and 2 + 60 + 11 minutes with both ends.
READINGS_OF_A_SITE = 1 + 147


def trial(server, file, *flags):
    broker = f"mqtt://127.0.0.1:{server.connection['mqtt_port']}"
    done = warm.run(
        ["simulate", "--url", server.url, "--mqtt-url", broker, "--report", file, *SMALL, *flags],
        clean_environment(RELEVO_TOKEN=server.connection["token"]),
    )
    return done, json.loads(file.read_text()) if file.exists() else None


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its tolerance lets a late ramp pass, which is short by a quarter, but not 40% too little."""
    directory = tmp_path_factory.mktemp("trial") / "data"
    with Server(directory, env={"RELEVO_TOLERANCE_PERCENT": "33"}) as server:
        server.admin.ok("POST", "/sandbox/clock", {"now": "2027-12-31T16:00+01:00", "speed": 2})
        yield server


def test_a_sound_sandbox_passes_and_passes_again(server, tmp_path):
    past = [{"start": "2027-02-01T17:00:00Z", "end": "2027-02-01T18:00:00Z"}]
    server.admin.ok("PUT", "/stress-hours/2027", {"periods": past})
    mix = "complies,sheds-too-little,goes-silent,drops-out,skewed-clock,counter-reset"
    flags = ("--sites", 10, "--units", 6, "--behaviours", mix)
    for run in (1, 2):  # the second is in another year
        done, report = trial(server, tmp_path / "report.json", *flags)
        assert (done.returncode, report["passed"]) == (0, True), done.stdout + done.stderr
        assert "PASSED" in done.stdout
        assert {each["behaviour"]: each["found"] for each in report["verdicts"]["items"]} == {
            "complies": "passed",
            "sheds-too-little": "failed",
            "goes-silent": "unverifiable",
            "drops-out": "passed",
            "skewed-clock": "passed",
            "counter-reset": "passed",
        }
        readings = report["readings"]
        assert (readings["stored"], readings["lost"], readings["wrong"]) == (readings["sent"], 0, 0)
        assert server.sql("SELECT count(*) FROM reporting.readings") == [(run * readings["sent"],)]
        assert (report["orders"]["issued"], report["orders"]["acknowledged"]) == (6, 6)
        for times in (report["lag_seconds"], report["delivery_seconds"]):
            assert 0 < times["p50"] <= times["p99"] <= times["max"]
    assert server.admin.read("/stress-hours/2027")["periods"][0] == past[0]
    assert server.admin.read("/clock")["speed"] == 2


def test_what_is_lost_changed_or_misjudged_behind_its_back_fails_it(server, tmp_path):
    server.sql(
        """
        CREATE FUNCTION tamper() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF to_char(NEW.ts, 'MI:SS') = '20:30' THEN RETURN NULL; END IF;
            IF to_char(NEW.ts, 'MI:SS') = '21:30' THEN NEW.p_kw = NEW.p_kw + 1; END IF;
            RETURN NEW;
        END $$
        """
    )
    server.sql("CREATE TRIGGER t BEFORE INSERT ON readings FOR EACH ROW EXECUTE FUNCTION tamper()")
    try:
        flags = ("--sites", 2, "--behaviours", "complies,ramps-late", "--wait-seconds", 3)
        done, report = trial(server, tmp_path / "report.json", *flags)
    finally:
        server.sql("DROP FUNCTION tamper CASCADE")
    assert (done.returncode, report["passed"]) == (1, False), done.stdout + done.stderr
    counts = {name: report["readings"][name] for name in ("sent", "stored", "lost", "wrong")}
    sent = 2 * READINGS_OF_A_SITE
    assert counts == {"sent": sent, "stored": sent - 4, "lost": 2, "wrong": 2}
    assert [each["objection"] for each in report["verdicts"]["items"] if each["objection"]] == [
        "it is passed, and should be failed"
    ]
    assert "FAILED" in done.stdout
    assert len(report["problems"]) == 3


def test_a_sandbox_that_fails_midway_leaves_no_earlier_pass_and_no_figures(server, tmp_path):
    (file := tmp_path / "report.json").write_text('{"passed": true}')
    server.sql("ALTER TABLE installation ADD CONSTRAINT never CHECK (clock_speed <> 1)")
    try:
        done, report = trial(server, file, "--sites", 1, "--wait-seconds", 1)
    finally:
        server.sql("ALTER TABLE installation DROP CONSTRAINT never")
    assert (done.returncode, report["passed"], len(report)) == (1, False, 2), done.stderr
    assert report["problems"][0].startswith("The test did not finish. Relevo refused POST")


@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        ("missing/report.json", (), "--report: cannot write"),
        ("report.json", ("--links", "mqtt,modbus"), "Give mqtt and platform only"),
        ("report.json", ("--seconds", "inf"), "--seconds: give at most"),
    ],
)
def test_bad_input_is_refused_before_anything_is_touched(server, tmp_path, name, flags, advice):
    done, report = trial(server, tmp_path / name, "--prefix", "BAD", *flags)
    assert (done.returncode, advice in done.stderr, report) == (2, True, None), done.stderr
    assert server.admin.items("/units", search="BAD-") == []


@pytest.mark.parametrize(
    ("kwh", "silent", "verdict"),
    [
        # A programme of 5,335 kW at busbars, less 2,000, leaves 781.4 kWh at the meter in each
        # quarter-hour. The 100 kWh allowed are 93.7 there.
        ([700, 700, 700, 875], [], "passed"),
        ([700, 700, 700, 876], [], "failed"),
        ([700, 700, 700, 700], [3], "unverifiable"),
        ([876, 700, 700, 700], [3], "failed"),
    ],
)
def test_the_expected_verdict_follows_from_what_was_drawn(kwh, silent, verdict):
    start = instant("2027-01-12T18:00+01:00")  # period P1, with losses of 6.7%
    quarters = [start + timedelta(minutes=15 * n) for n in range(4)]
    site = Site("S", "", Tariff.TD_6_1, 6000, 5000, Shape.hourly(*[100] * 24))
    unit = Unit("U", Provider("P", "P"), UnitKind.DEMAND, 2000, Decimal(1), (site,))
    meter = Meter(
        site, start, 0, dict(zip(quarters, kwh, strict=True)), {quarters[n] for n in silent}
    )
    metered = [None if n in silent else each for n, each in enumerate(kwh)]
    assert expect([Installation(unit, meter)], Period(start, start + HOUR)) == Expected(
        verdict, metered
    )


@pytest.mark.parametrize(
    ("kwh", "unknown", "is_right"), [(700.5, 0, True), (690, 0, False), (700, 1, False)]
)
def test_a_right_verdict_on_the_wrong_energy_is_wrong(kwh, unknown, is_right):
    found = {"verdict": "passed", "periods": [{"metered_kwh": kwh, "sites_unknown": unknown}]}
    assert (Expected("passed", [700]).objection(found) is None) == is_right
