import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.in_process import relevo

ROOT = Path(__file__).parents[2]
STEEL = ROOT.parent / "shared/data/steel-plant-2018.csv"
START, END = "2027-01-12T18:00+01:00", "2027-01-12T19:00+01:00"
ORDER = ["--start", START, "--end", END, "--reduce-kw", "2000"]
FILES = ["--meter", ROOT / "examples/meter.csv", "--programme", ROOT / "examples/programme.csv"]
EXAMPLE = ["verify", *FILES, *ORDER]
TARIFF, NO_LOSSES = ["--tariff", "6.1TD"], ["--loss-percent", "0"]


@pytest.fixture
def verify(tmp_path):
    def run(meter, programme, *arguments):
        (tmp_path / "meter.csv").write_text(meter)
        (tmp_path / "programme.csv").write_text(programme)
        files = ["--meter", tmp_path / "meter.csv", "--programme", tmp_path / "programme.csv"]
        return relevo("verify", *files, *arguments)

    return run


def metered(*kwh):
    return "start,kwh\n" + "".join(f"2027-01-12 18:{n * 15:02},{x}\n" for n, x in enumerate(kwh))


def planned(kw, start=START, end=END):
    return f"start,end,kw\n{start},{end},{kw}\n"


@pytest.mark.parametrize(
    ("kw", "kwh", "flags", "expected"),
    [
        (5000, (700, 690, 740, 760), TARIFF, (1, "failed", 100.5, 5.025, [])),
        (5000, (700, 690, 740, 760), [*TARIFF, "--netting"], (0, "passed", 83.63, 4.1815, [])),
        (5000, (775,) * 4, NO_LOSSES, (1, "failed", 100, 5, [])),
        (1200, (10,) * 4, NO_LOSSES, (0, "passed", 40, 2, [])),
        (0, (300,) * 4, NO_LOSSES, (0, "passed", 0, 0, ["programme_incorrect"])),
        (
            5000,
            (700, "", 700, 700),
            [*NO_LOSSES, "--contracted-kw", "6000"],
            (3, "unverifiable", 0, 0, ["metering_missing"]),
        ),
    ],
    ids=["tariff", "netting", "on the edge", "low programme", "zero programme", "a hole"],
)
def test_worked_examples(verify, kw, kwh, flags, expected):
    code, out, _ = verify(metered(*kwh), planned(kw), *ORDER, *flags, "--json")
    found = json.loads(out)
    names = ("verdict", "shortfall_kwh", "shortfall_percent", "flags")
    assert (code, *(found[name] for name in names)) == expected
    text = verify(metered(*kwh), planned(kw), *ORDER, *flags)
    assert text.code == code
    assert text.out.split("\n\n")[-1].lower().startswith(found["verdict"])
    assert max(map(len, text.out.splitlines())) <= 80


def test_the_table_shows_every_figure():
    rows = [line.split() for line in relevo(*EXAMPLE, *TARIFF).out.splitlines()]
    assert ["18:30-18:45", "5,000", "750", "740", "6.7", "789.58", "39.58"] in rows
    assert ["Total", "100.50"] in rows


def test_times_are_shown_in_the_offset_given():
    out = relevo(*EXAMPLE, *TARIFF, "--start", "2027-01-12T17:00Z").out
    assert "\n17:45-18:00 " in out


def test_a_bad_row_in_the_order_is_shown_and_unknown(verify):
    meter = metered(700, "NaN", 700, 700) + "2027-01-12 19:00,-4\n"
    code, out, _ = verify(meter, planned(5000), *ORDER, *NO_LOSSES, "--contracted-kw", "6000")
    assert code == 3
    assert "Line 3: 'NaN' is not a number." in out
    assert "Line 6" not in out
    assert "Some consumption is unknown." in out
    assert "between 0 and 750 kWh" in " ".join(out.split())


def test_an_hourly_estimate(verify):
    meter = f"start,end,kwh,quality\n{START},{END},3050,estimated\n"
    found = json.loads(verify(meter, planned(5000), *ORDER, *NO_LOSSES, "--json").out)
    assert (found["shortfall_kwh"], found["final"], found["flags"]) == (
        50,
        False,
        ["hourly_metering"],
    )


def test_files_of_another_day_say_so():
    other_day = ["--start", "2027-01-13T18:00+01:00", "--end", "2027-01-13T19:00+01:00"]
    code, out, _ = relevo(*EXAMPLE, *TARIFF, *other_day)
    assert (code, out.count("It misses the order")) == (3, 2)


@pytest.mark.parametrize(
    ("day", "hours", "start", "end", "quarters"),
    [
        ("2026-03-29", (1, 3), "01:00+01:00", "04:00+02:00", 8),
        ("2026-10-25", (1, 2, 2, 3), "01:00+02:00", "04:00+01:00", 16),
    ],
)
def test_clock_changes(verify, day, hours, start, end, quarters):
    rows = (f"{day} {hour:02}:{minute:02},760\n" for hour in hours for minute in (0, 15, 30, 45))
    files = "start,kwh\n" + "".join(rows), planned(5000, f"{day} 00:00", f"{day} 24:00")
    order = [*ORDER, "--start", f"{day}T{start}", "--end", f"{day}T{end}", *NO_LOSSES]
    found = json.loads(verify(*files, *order, "--json").out)
    # Each quarter-hour orders 500 kWh, and is 10 kWh over its ceiling of 750.
    assert (found["volume_kwh"], found["shortfall_kwh"]) == (500 * quarters, 10 * quarters)
    assert found["verdict"] == "passed"
    assert f"03:45-04:00 {end[5:8]}" in verify(*files, *order).out


@pytest.mark.skipif(not STEEL.exists(), reason="needs the steel plant's file")
@pytest.mark.parametrize(("hour", "code", "shortfall_kwh"), [(12, 0, 2.34721), (13, 1, 342.93304)])
def test_a_real_plant(tmp_path, hour, code, shortfall_kwh):
    programme = tmp_path / "programme.csv"
    programme.write_text(planned(500, "2018-01-18 12:00", "2018-01-18 14:00"))
    result = relevo(
        *("verify", "--meter", STEEL, "--timezone", "Asia/Seoul", "--column", "Usage_kWh"),
        *("--start", f"2018-01-18T{hour}:00+09:00", "--end", f"2018-01-18T{hour + 1}:00+09:00"),
        *("--programme", programme, "--reduce-kw", "400", "--loss-percent", "6.7", "--json"),
    )
    assert (result.code, json.loads(result.out)["shortfall_kwh"]) == (code, shortfall_kwh)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "either --tariff or --loss-percent"),
        ([*TARIFF, *NO_LOSSES], "either --tariff or --loss-percent"),
        (["--tariff", "6.9TD"], "--tariff: '6.9TD' is not one of"),
        (["--loss-percent", "-1"], "--loss-percent"),
        ([*TARIFF, "--start", "2027-01-12T18:00"], "--start: '2027-01-12T18:00' has no offset"),
        ([*TARIFF, "--start", "2027-01-12T18:05+01:00"], "quarter-hours"),
        ([*TARIFF, "--end", "2027-01-12T17:00+01:00"], "ends before it starts"),
        ([*TARIFF, "--end", "2127-01-12T19:00+01:00"], "--end"),
        *(([*TARIFF, "--reduce-kw", kw], "--reduce-kw") for kw in ("0", "NaN", "1e999", "2,000")),
        ([*TARIFF, "--contracted-kw", "-5"], "--contracted-kw"),
        ([*TARIFF, "--programme", "absent.csv"], "absent.csv: No such file"),
    ],
)
def test_bad_input(arguments, message):
    code, out, err = relevo(*EXAMPLE, *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_a_bad_programme_names_its_file_and_line(verify):
    code, _, err = verify(metered(1, 1, 1, 1), planned(-5), *ORDER, *TARIFF)
    assert code == 2
    assert "programme.csv: The programme is refused whole. Line 2" in err


def test_a_crash_is_not_a_failed_verdict(monkeypatch):
    monkeypatch.setattr("gateway.cli.offline.reduction.verify", lambda case: 1 / 0)
    assert relevo(*EXAMPLE, *TARIFF).code == 70


def test_a_closed_pipe_is_not_a_failed_verdict():
    closed, pipe = os.pipe()
    os.close(closed)
    command = [sys.executable, "-c", "from gateway.cli.main import main; main()"]
    ended = subprocess.run(
        [*command, *EXAMPLE, *NO_LOSSES], stdout=pipe, stderr=subprocess.PIPE, check=False
    )
    os.close(pipe)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_an_hourly_reading_that_cannot_serve_is_explained(verify):
    meter = f"start,end,kwh\n{START},{END},3000\n"
    order = [*ORDER, "--start", "2027-01-12T18:15+01:00", *NO_LOSSES]
    code, out, _ = verify(meter, planned(5000), *order)
    assert code == 3
    assert "An hourly reading serves only" in out


def test_the_programme_has_options_of_its_own(verify):
    meter, in_mw = metered(775, 775, 775, 774), f"start,end,value\n{START},{END},5\n"
    assert verify(meter, in_mw, *ORDER, *NO_LOSSES).code == 2
    result = verify(meter, in_mw, *ORDER, *NO_LOSSES, "--programme-option", "unit=MW", "--json")
    assert json.loads(result.out)["shortfall_kwh"] == 99  # 3,099 kWh against 3,000


def test_k_scales_the_losses(verify, tmp_path):
    rows = [f"12/01/2027;{hour};{quarter};2;" for hour in range(1, 25) for quarter in (1, 2, 3, 4)]
    (tmp_path / "k").write_text("\n".join(["Krealqh;", "2027;02;10;10;00;00;", *rows, "*"]))
    flags = [*ORDER, "--loss-percent", "5", "--k", tmp_path / "k", "--json"]
    result = verify(metered(700, 700, 700, 700), planned(5000), *flags)
    assert json.loads(result.out)["shortfall_kwh"] == 80  # 4 x (700 x 1.10 - 750)


def test_it_takes_the_gateways_settings(monkeypatch):
    monkeypatch.setenv("RELEVO_TOLERANCE_PERCENT", "5.03")  # the example is 5.025% short
    assert relevo(*EXAMPLE, *TARIFF).code == 0


@pytest.mark.parametrize(
    ("kwh", "is_said"),
    # Under a ceiling of 750 kWh, with losses of 0 to 13.4%: 660 is always under, 780 always fails.
    [((700, 690, 740, 760), True), ((660,) * 4, False), ((780,) * 4, False)],
)
def test_it_says_when_k_could_change_its_answer(verify, kwh, is_said):
    ran = verify(metered(*kwh), planned(5000), *ORDER, *TARIFF)
    assert ("K could change this verdict" in ran.out + ran.err) is is_said
