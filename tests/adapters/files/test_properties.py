from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.meters.meter import read_meter, write_meter
from adapters.files.programme import read_programme
from adapters.files.sites import read_sites
from adapters.files.stress_hours import read_stress_hours
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from gateway.core.periods import MADRID, Period
from gateway.metering.rules.meter_readings import MeterReading

SAMPLES = [
    (
        b"start,end,kwh,quality\n2026-10-25T02:45+02:00,2026-10-25T02:00+01:00,1.5,real\n"
        b"2026-10-25T02:00+01:00,2026-10-25T03:00+01:00,2e1,estimated\n"
    ),
    b"Curva\nCUPS;Fecha;Hora;Consumo kWh\n"
    + b"".join(b"ES9999000000000001DS;25/10/2026;%d;1.200,5\n" % hour for hour in range(1, 5)),
    b"date\tkW\n" + b"".join(b"29 mar 2026 %d:00\t7\n" % hour for hour in (1, 3, 4, 24)),
    b"dia;hora;MW\n-;-;MW\n" + b"".join(b"46320;%d-%d;7\n" % (h, h + 1) for h in (1, 2, 2, 3)),
    b"code,unit,cups,tariff,contracted_kw,weight\na,u,ES9999000000000001DS,6.1TD,1200,1\n",
]
PIECES = [b"", b"0", b"9999", b"24", b"e", b"-", b".", b",", b";", b'"', b"\n", b" ", b"\xff\xfe"]


@st.composite
def curves(draw):
    start = draw(
        st.sampled_from([datetime(2026, *day, 22, tzinfo=UTC) for day in ((3, 28), (10, 24))])
    )
    readings = []
    for _ in range(draw(st.integers(1, 20))):
        start += timedelta(minutes=draw(st.sampled_from([0, 0, 15])))
        end = start + timedelta(minutes=draw(st.sampled_from([5, 15, 60])))
        kwh = draw(st.decimals(0, 100_000, places=draw(st.integers(0, 6))))
        readings.append(MeterReading(Period(start, end), abs(kwh), draw(st.booleans())))
        start = end
    return readings


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from(SAMPLES)))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 4))] = draw(
            st.sampled_from(PIECES) | st.binary(max_size=3)
        )
    return bytes(data)


@given(curves(), st.sampled_from([UTC, MADRID, ZoneInfo("America/St_Johns")]))
def test_writing_then_reading_gives_the_same_curve(readings, zone):
    meter = read_meter(write_meter(readings, zone).encode(), ReadOptions())
    assert (meter.single(), meter.bad_rows) == (readings, [])


# A reader, a file, and what is in it.
WHOLE_FILES = [
    (
        lambda data: [r.kwh for r in read_meter(data, ReadOptions()).single()],
        "Fecha;Hora;Energía (kWh)\n13/01/2027;1;1,5\n13/01/2027;2;2\n",
        [1.5, 2],
    ),
    (
        lambda data: [planned.kw for planned in read_programme(data, ReadOptions()).periods],
        "start,end,MW\n2027-01-12T18:00Z,2027-01-12T19:00Z,0.5\n",
        [500],
    ),
    (
        lambda data: [period.hours for period in read_stress_hours(data, ReadOptions()).periods],
        "start,end\n2027-01-12T18:00Z,2027-01-12T20:00Z\n",
        [2],
    ),
    (
        lambda data: [row for _, row in read_sites(data, ReadOptions()).rows],
        "Código;Unidad\nCañón;u\n",
        [{"code": "Cañón", "unit": "u"}],
    ),
]


@given(
    st.sampled_from(WHOLE_FILES),
    st.text("ÁñÑº€—#*_ 19", max_size=12),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "windows-1252"]),
)
def test_a_good_file_is_read_however_it_was_saved(file, title, line_end, encoding):
    read, text, expected = file
    assert read(f"Informe {title}\n{text}".replace("\n", line_end).encode(encoding)) == expected


@given(st.integers(0, 3), st.text("0123456789e-+. x?ñ", max_size=6))
def test_a_damaged_value_costs_only_its_own_row(damaged_hour, value):
    rows = [
        f"2027-01-12T0{n}:00Z,2027-01-12T0{n + 1}:00Z,{f'x{value}' if n == damaged_hour else n}"
        for n in range(4)
    ]
    meter = read_meter("\n".join(["start,end,kwh", *rows]).encode(), ReadOptions())
    assert [reading.kwh for reading in meter.single()] == [n for n in range(4) if n != damaged_hour]
    assert [fault.line for fault in meter.bad_rows] == [damaged_hour + 2]


@settings(max_examples=300)
@given(damaged() | st.binary(max_size=40))
def test_damaged_bytes_never_give_an_unsound_result_or_a_crash(data):
    read_soundly(data)


@pytest.mark.parametrize(
    ("sample", "reader"),
    list(zip(SAMPLES, ["meter", "meter", "programme", "programme", "sites"], strict=True)),
)
def test_the_samples_are_read_until_they_are_damaged(sample, reader):
    assert reader in read_soundly(sample)


def read_soundly(data):
    """Check what each reader makes of a file, and return the names of those that took it."""
    took = set()
    with suppress(InvalidError):
        assert read_sites(data, ReadOptions()).rows
        took.add("sites")
    with suppress(InvalidError):
        assert all(
            period.hours % 1 == 0 for period in read_stress_hours(data, ReadOptions()).periods
        )
        took.add("stress hours")
    with suppress(InvalidError):
        assert all(planned.kw >= 0 for planned in read_programme(data, ReadOptions()).periods)
        took.add("programme")
    with suppress(InvalidError):
        for curve in read_meter(data, ReadOptions()).curves.values():
            assert all(reading.kwh.is_finite() and reading.kwh >= 0 for reading in curve)
            assert curve == sorted(curve, key=lambda reading: reading.period)
        took.add("meter")
    return took
