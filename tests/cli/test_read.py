import json
from pathlib import Path

import pytest

from tests.support.in_process import relevo

EXAMPLE = Path(__file__).parents[2] / "examples/meter.csv"
ONE, TWO = "ES9999000000000001DS", "ES9999000000000002DQ"
MESSY = (
    "Fecha;Hora;Consumo (Wh);Método\n"
    "13/01/2027;00:15;1500;Real\n"
    "13/01/2027;00:30;[red]n/a;Real\n"
    "13/01/2027;00:45;250;Estimada\n"
)


@pytest.fixture
def messy(tmp_path):
    path = tmp_path / "messy.csv"
    path.write_text(MESSY, encoding="windows-1252")
    return path


def test_text_says_how_it_was_read_and_what_is_missing(messy):
    code, out, _ = relevo("read", messy)
    assert code == 0
    assert "'Fecha + Hora', the end of each period, day first, in Europe/Madrid" in out
    assert "Total: 1.75 kWh in 2 intervals, 1 estimated." in out
    assert "- 2027-01-13 00:15+01:00 to 2027-01-13 00:30+01:00" in out
    assert "Line 3: '[red]n/a' is not a number." in out
    assert max(map(len, out.splitlines())) <= 80


def test_a_long_file_is_abridged(tmp_path):
    rows = (f"{day}/01/2027 {hour}:00,2\n" for day in range(1, 32) for hour in range(24))
    (tmp_path / "month.csv").write_text("date,kwh\n" + "".join(rows))
    out = relevo("read", tmp_path / "month.csv").out
    assert "Total: 1,488 kWh in 744 intervals." in out
    assert len(out.splitlines()) < 40


def test_json(messy):
    found = json.loads(relevo("read", messy, "--json", "--timezone", "Atlantic/Canary").out)
    assert (found["intervals"], found["total_kwh"]) == (2, 1.75)
    assert (found["start"], found["end"]) == (
        "2027-01-13T00:00:00+00:00",
        "2027-01-13T00:45:00+00:00",
    )
    assert (found["how"]["unit"], found["bad_rows"][0]["line"]) == ("Wh", 3)
    assert found["warnings"] == ["1 row was set aside. Line 3: '[red]n/a' is not a number."]


def test_csv_is_the_plain_file_and_warnings_go_apart(messy):
    code, out, err = relevo("read", messy, "--csv")
    assert (code, out.splitlines()) == (
        0,
        [
            "start,end,kwh,quality",
            "2027-01-13T00:00:00+01:00,2027-01-13T00:15:00+01:00,1.500,real",
            "2027-01-13T00:30:00+01:00,2027-01-13T00:45:00+01:00,0.250,estimated",
        ],
    )
    assert "Line 3" in err
    assert "Europe/Madrid" in err


def test_a_plain_file_comes_out_as_it_went_in():
    assert relevo("read", EXAMPLE, "--csv") == (0, EXAMPLE.read_text(), "")


def test_several_supply_points(tmp_path):
    path, hour = tmp_path / "two.csv", "2027-01-13T00:00Z,2027-01-13T01:00Z"
    path.write_text(f"cups,start,end,kwh\n{ONE},{hour},1\n{TWO},{hour},2\n")
    assert "Total: 3 kWh" in relevo("read", path).out
    curves = json.loads(relevo("read", path, "--json").out)["curves"]
    assert [(curve["cups"], curve["total_kwh"]) for curve in curves] == [(ONE, 1), (TWO, 2)]
    assert relevo("read", path, "--csv").code == 2
    assert relevo("read", path, "--csv", "--cups", TWO).out.endswith(",2\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        ([EXAMPLE.parent], "Is a directory"),
        ([EXAMPLE, "--json", "--csv"], "not both"),
        ([EXAMPLE, "--timezone", "Mars"], "timezone option"),
        ([EXAMPLE, "--column", "power"], "Set the column option to one of 'kwh'"),
    ],
)
def test_bad_input(arguments, message):
    code, out, err = relevo("read", *arguments)
    assert (code, out) == (2, "")
    assert message in err
