"""Programmes, stress hours and sites, each taken whole or not at all."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from adapters.files.programme import read_programme
from adapters.files.sites import read_sites
from adapters.files.stress_hours import read_stress_hours
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from gateway.core.periods import Period

EVENING = "2027-01-12T18:00+01:00,2027-01-12T20:00+01:00"
NIGHT = "2027-01-12T20:00+01:00,2027-01-12T21:00+01:00"
CUPS = "ES9999000000000001DS"


def utc(start_hour, end_hour):
    return Period(*(datetime(2027, 1, 12, hour, tzinfo=UTC) for hour in (start_hour, end_hour)))


def programme(text):
    return read_programme(text.encode(), ReadOptions())


@pytest.mark.parametrize(
    "text",
    [
        f"start,end,kw\n{NIGHT},0\n{EVENING},4800",
        f"start,end,MW\n{EVENING},4.8\n{NIGHT},0",
        "Inicio;Fin;MWh\n12/1/2027 18:00;12/1/2027 20:00;9,6\n12/1/2027 20:00;12/1/2027 21:00;0",
    ],
)
def test_programme(text):
    assert [(p.period, p.kw) for p in programme(text).periods] == [
        (utc(17, 19), 4800),
        (utc(19, 20), 0),
    ]


@pytest.mark.parametrize(
    ("row", "code"),
    [
        (f"{NIGHT},-1", "negative_programme"),
        (f"{NIGHT},NaN", "bad_rows"),
        (f"{NIGHT},1e20", "bad_rows"),
        ("soon,later,5", "bad_rows"),
        ("2027-01-12T20:05+01:00,2027-01-12T21:00+01:00,5", "not_aligned"),
        ("2027-01-12T19:45+01:00,2027-01-12T21:00+01:00,5", "overlapping_periods"),
    ],
)
def test_one_bad_row_refuses_a_programme(row, code):
    with pytest.raises(InvalidError, match="Line 3") as caught:
        programme(f"start,end,kw\n{EVENING},4800\n{row}\n")
    assert (caught.value.code, [fault.line for fault in caught.value.faults]) == (code, [3])


def test_a_blank_programme_is_not_zero():
    found = programme(f"start,end,kw\n{EVENING},4800\n{NIGHT},\n")
    assert [planned.period for planned in found.periods] == [utc(17, 19)]
    assert "line 3" in str(found.warnings[0])


def test_stress_hours():
    data = f"start,end\n{NIGHT}\n{EVENING}\n".encode()
    assert read_stress_hours(data, ReadOptions()).periods == [utc(17, 19), utc(19, 20)]


@pytest.mark.parametrize("row", [EVENING, "2027-01-13T18:15Z,2027-01-13T19:00Z", "2027-01-13,"])
def test_one_bad_row_refuses_the_stress_hours(row):
    with pytest.raises(InvalidError, match="Line 3"):
        read_stress_hours(f"start,end\n{EVENING}\n{row}\n".encode(), ReadOptions())


def test_sites():
    text = (
        "Our sites\nCódigo;Unit;CUPS;Tariff;contracted_kw;loss_percent;Address\n"
        f"total;u1;{CUPS};6.1TD;1.250,5;6,7 %;Calle Mayor\n\n007;u1;{CUPS};3.0TD;90;;\n"
        "Total;;;;1.340,5;;\n"
    )
    both = {"unit": "u1", "cups": CUPS}
    first = {"contracted_kw": Decimal("1250.5"), "loss_percent": Decimal("6.7")}
    assert read_sites(text.encode("windows-1252"), ReadOptions()).rows == [
        (3, {"code": "total", **both, "tariff": "6.1TD", **first}),
        (5, {"code": "007", **both, "tariff": "3.0TD", "contracted_kw": 90}),
    ]


def test_sites_with_a_power_per_period():
    header = ",".join(f"contracted_p{n}_kw" for n in range(1, 7))
    sites = read_sites(f"code,{header}\na,1,2,3,4,5,6\nb,7,8,,,,\n".encode(), ReadOptions()).rows
    assert [site["contracted_kw"] for _, site in sites] == [[1, 2, 3, 4, 5, 6], [7, 8]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("code,unit,loss_percnt\na,u,5", "Line 1: The column 'loss_percnt' is unknown"),
        ("code,unit,modbus_unit\na,u,meter", "Line 1: The column 'modbus_unit' is unknown"),
        ("code,contracted_kw\na,5\nb,NaN", "Line 3: In contracted_kw, 'NaN'"),
        ("code,contracted_kw\na,5,5", "Line 2: The row has more cells"),
        ("code;contracted_kw\na;1.250", "Line 2: '1.250' could be 1250"),
        ("code,contracted_p1_kw,contracted_p2_kw\na,,5", "Line 2: contracted_p1_kw is blank"),
        ("code,contracted_kw,contracted_p1_kw\na,5,5", "Line 2: Give contracted_kw or"),
    ],
)
def test_bad_sites(text, message):
    with pytest.raises(InvalidError, match=message):
        read_sites(text.encode(), ReadOptions())
