"""`relevo demo`, as a process of its own."""

import csv
import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support.server import Api, clean_environment, eventually

DEMO = [sys.executable, "-m", "gateway.cli", "demo"]
STEEL = Path(__file__).parents[3] / "shared/data/steel-plant-2018.csv"
STORY = [
    ("ACERO", "passed", True),
    ("AGUAS", "passed", False),
    ("CEMENTO", "failed", True),
    ("FRIO", "passed", False),
    ("HOTELES", "passed", False),
    ("PAPEL", "unverifiable", False),
    ("ACERO", "passed", True),
]


def story(orders):
    return [(o["unit"], o["verification"]["verdict"], o["verification"]["final"]) for o in orders]


def check_live_story(text):
    """Honest sites aim 2% under their limits. CEMENTO sheds 60% of its 2,000 kW, and some more."""

    def figures(pattern):
        return [int(found.replace(",", "")) for found in re.findall(pattern, text)]

    delivered = figures(r"(\S+) kW delivered of")
    assert figures(r"delivered of (\S+) ordered") == [4000, 4000, 4000, 20_000, 4500]
    for found, least in zip(delivered, [4000, 3200, 2500, 21_000, 3700], strict=True):
        assert least < found < least * 1.15
    assert figures(r"and (\S+) unknown") == [1500]
    shed = figures(r"Alarm: Order \d+ to CEMENTO will fail .*? delivering (\S+) kW")
    assert shed == pytest.approx([1260, 1260], abs=60)
    short = figures(r"(\S+) kW short of its need")
    # An alarm may be of the next round of readings, and the loads ripple by 1% of about 7,000 kW.
    assert short == pytest.approx([4000 - delivered[1], 4500 - delivered[4]], abs=70)


class Demo:
    def __init__(self, directory, flags, env):
        self.directory, self._seen = directory, set()
        with (directory / "out").open("w") as out, (directory / "err").open("w") as err:
            self.process = psutil.Popen(
                [*DEMO, *map(str, flags)],
                stdout=out,
                stderr=err,
                cwd=directory,
                env=clean_environment(TMPDIR=str(directory), **env),
            )

    @property
    def out(self):
        return (self.directory / "out").read_text()

    @property
    def err(self):
        return (self.directory / "err").read_text()

    @property
    def sandboxes(self):
        return list(self.directory.glob("relevo-sandbox-*"))

    def left(self):
        """Those still running of all the processes that were ever seen under it."""
        with suppress(psutil.Error):
            self._seen.update(self.process.children(recursive=True))
        return [process for process in self._seen if is_alive(process)]

    def has_ended(self):
        self.left()
        return self.process.poll() is not None

    def until_it_says(self, words):
        eventually(lambda: self.has_ended() or words in self.out + self.err, 120)
        assert words in self.out + self.err, self.err

    def end(self, how=None):
        if how:
            assert self.left()
            self.process.send_signal(how)
        eventually(self.has_ended, 120)
        assert (self.left(), self.sandboxes) == ([], [])
        assert "Traceback" not in self.err
        return self.process.returncode

    def api(self):
        connection = json.loads((self.sandboxes[0] / "connection.json").read_text())
        return Api(connection["url"], connection["token"])


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def running(directory, *flags, **env):
    demo = Demo(directory, flags, env)
    try:
        yield demo
    finally:
        for process in (*demo.left(), demo.process):
            with suppress(psutil.Error):
                process.kill()
        demo.process.wait()


def hourly_file(directory, kwh):
    rows = [f"2024-03-05 {hour:02}:00,{v}" for hour, v in enumerate(kwh) if v is not None]
    (directory / "curve.csv").write_text("\n".join(["start,kwh", *rows]))
    return directory / "curve.csv"


def test_it_tells_the_evening_and_keeps_serving_until_ctrl_c(tmp_path):
    (tmp_path / "relevo.toml").write_text("tolerance_percent = 90")
    with running(tmp_path, RELEVO_DATABASE_URL="not-for-the-demo", RELEVO_MQTT_URL="nor") as demo:
        demo.until_it_says("Bearer")
        told = demo.out.partition("The sandbox keeps serving")[0].splitlines()
        assert max(map(len, told)) <= 80
        rows = [words for line in told if (words := line.split()) and words[0].isdigit()]
        assert [(r[1], r[-2], r[-1] == "final") for r in rows if r[3:4] == ["to"]] == STORY
        assert "CEMENTO: Failed" in demo.out
        assert "ZINC, interrupted from 20:07 to 20:37 under option A" in demo.out
        assert "PAPEL: Unverifiable" in demo.out
        check_live_story(" ".join(demo.out.split()))

        with demo.api() as api:
            failing = api.items("/alarms", kind="order_failing")
            assert [(a["data"]["unit"], a["cleared_at"] is None) for a in failing] == [
                ("CEMENTO", False),
                ("CEMENTO", True),
            ]
            assert len(api.items("/alarms", kind="shift_short")) == 2
            eventually(lambda: len(api.items("/alarms", active=True)) == 2)
            assert [len(provider["contacts"]) for provider in api.items("/providers")] == [2] * 3
            *orders, interruption = api.items("/orders")
            assert story([interruption]) == [("ZINC", "passed", True)]
            # 20:10 to 20:35, at 98% of its 3,000 kW
            records = [period["kw"] for period in interruption["verification"]["periods"]]
            assert records == pytest.approx([2940] * 5, abs=0.1)
            assert story(orders[:7]) == STORY
            january = api.read("/contracts/ZINC/indices")["months"][0]["indices"]
            assert not [each for each in january if each["heading_for_miss"]]
            assert {(o["phase"], o["at_risk"]) for o in orders[7:]} == {("running", False)}
            assert [(o["unit"], *o["flags"]) for o in orders if o["flags"]] == [
                ("PAPEL", "metering_missing")
            ]
            silent = api.items(f"/orders/{orders[5]['id']}/verifications")
            assert [revision["flags"] for revision in silent] == [["metering_missing"]]
            templates = {
                s["code"]: s["modbus"]["template"] for s in api.items("/sites") if s["modbus"]
            }
            assert templates == {"AGUAS-1": "relevo", "CEMENTO-1": "iem3xxx"}
            shift = {edge: orders[1][edge] for edge in ("start", "end")}
            assert {q["source"] for q in api.items("/sites/AGUAS-1/consumption", **shift)} == {
                "counter"
            }
            polled = api.items(f"/orders/{orders[2]['id']}/verifications")
            assert ("failed", False) in [(r["verdict"], r["final"]) for r in polled]
            assert api.read("/clock")["speed"] == 1

            tomorrow = {"start": "2027-01-13T18:00+01:00", "end": "2027-01-13T19:00+01:00"}
            (order,) = api.ok("POST", "/activations", tomorrow | {"units": ["HOTELES"]})["orders"]
            path = f"/orders/{order['id']}"
            eventually(lambda: api.read(path)["acknowledged_at"])
            api.ok("POST", "/sandbox/clock", {"now": tomorrow["end"]})
            eventually(lambda: api.read(path)["verification"]["verdict"] == "passed", 60)
            assert api.items("/rejections") == []
        assert demo.end(signal.SIGINT) == 0


@pytest.mark.soak
@pytest.mark.skipif(not STEEL.exists(), reason="the steel plant's file is not here")
def test_a_real_plants_load_arrives_scaled_and_moved(tmp_path):
    flags = ("--curve", STEEL, "--timezone", "Asia/Seoul", "--column", "Usage_kWh", "--json")
    with running(tmp_path, *flags) as demo:
        demo.until_it_says("Bearer")
        assert story(json.loads(demo.out)["orders"]) == STORY
        year, month, day = demo.err.partition("file's")[2].split()[0].strip(",").split("-")
        with STEEL.open(encoding="utf-8-sig") as file:
            kwh = [float(r[1]) for r in csv.reader(file) if r[0][:10] == f"{day}/{month}/{year}"]
        expected = [9000 * 0.85 / 4 * value / max(kwh) for value in kwh[48:72]]
        afternoon = {"start": "2027-01-12T12:00+01:00", "end": "2027-01-12T18:00+01:00"}
        with demo.api() as api:
            stored = [q["kwh"] for q in api.items("/sites/ACERO-1/consumption", **afternoon)]
        assert stored == pytest.approx(expected, abs=0.002)
        assert demo.end(signal.SIGTERM) == 0


@pytest.mark.soak
def test_one_day_of_a_household_with_gaps_and_a_dark_evening_will_do(tmp_path):
    curve = hourly_file(tmp_path, [0.05] * 8 + [None, 0.4, 0.9] + [0.2] * 7 + [0, None] + [0.1] * 4)
    with running(tmp_path, "--exit", "--json", "--curve", curve) as demo:
        assert demo.end() == 0, demo.err
        document = json.loads(demo.out)
    assert (list(document), story(document["orders"])) == (["orders", "interruptions"], STORY)


@pytest.mark.parametrize(("kwh", "cause"), [([0] * 24, "zero all day"), ([3] * 4, "too short")])
def test_a_useless_curve_is_refused_before_anything_starts(tmp_path, kwh, cause):
    flags = ["--curve", hourly_file(tmp_path, kwh), "--data-dir", tmp_path / "data"]
    done = subprocess.run([*DEMO, *flags], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, (tmp_path / "data").exists()) == (2, "", False)
    assert cause in done.stderr


def test_a_data_directory_with_anything_in_it_is_left_alone(tmp_path):
    with running(tmp_path, "--data-dir", tmp_path) as demo:
        assert demo.end() == 2
        assert "is not empty" in demo.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["err", "out"]


def test_a_port_in_use_is_explained(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        running(tmp_path, "--http-port", taken.getsockname()[1]) as demo,
    ):
        assert demo.end() == 2
        assert "Choose another port with --http-port" in demo.err


def test_a_signal_while_the_servers_start_leaves_nothing(tmp_path):
    with running(tmp_path) as demo:
        eventually(lambda: len(demo.left()) >= 3, 120)
        assert demo.end(signal.SIGTERM) == 128 + signal.SIGTERM


@pytest.mark.soak
def test_a_kill_leaves_no_process(tmp_path):
    with running(tmp_path) as demo:
        demo.until_it_says("report over MQTT")
        assert {"postgres", "mosquitto"} <= {process.name() for process in demo.left()}
        demo.process.kill()
        eventually(lambda: not demo.left())


@pytest.mark.soak
def test_it_plays_a_year_and_leaves_it_to_close(tmp_path):
    with running(tmp_path, "--year", "--json") as demo:
        demo.until_it_says("Bearer")
        statements = json.loads(demo.out)["statements"]
        stages = ["closed", "resettlement", *["closed"] * 11, "advance"]
        assert [statement["status"] for statement in statements] == stages
        assert statements[1]["total_eur"] == "83.33"  # 1,750.00 due, and 1,666.67 billed

        with demo.api() as api:

            def listed(path, *names, **params):
                return [tuple(each[name] for name in names) for each in api.items(path, **params)]

            assert listed("/claims", "status") == [("upheld",), ("open",)]
            assert (
                listed("/cessions", "status") == listed("/transfers", "status") == [("approved",)]
            )
            assert listed("/offences", "unit", "status") == [("CEMENTO", "confirmed")]
            assert listed("/payments", "provider", status="blocked") == [("EJEMPLO",)]
            assert ("PAPEL", "heading_below") in listed("/availability", "unit", "warning")
            closed = api.ok("POST", "/settlements/2027/close")
            assert [(line["unit"], line["concept"]) for line in closed["lines"]] == [
                ("CEMENTO", "OPINCSCAP4"),
                ("FRIO", "OPINCSCAP1"),
                ("PAPEL", "OPINCSCAP2"),
            ]
        assert demo.end(signal.SIGINT) == 0
