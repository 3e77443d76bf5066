"""Meter files as people save them. Madrid is one hour ahead of UTC in January."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError

STEEL = Path(__file__).parents[3].parent / "shared/data/steel-plant-2018.csv"
ONE, TWO = "ES9999000000000001DS", "ES9999000000000002DQ"
FIRST = "2027-01-13T00:00+01:00,2027-01-13T00:15+01:00"
SECOND = "2027-01-13T00:15+01:00,2027-01-13T00:30+01:00"
PLAIN = f"start,end,kwh\n{FIRST},1234.5\n{SECOND},0\n"
SPANISH = "Fecha;Hora;Energía (kWh)\n13/01/2027;00:15;1.234,5\n13/01/2027;00:30;0\n"
CURVE = [("12 23:00", "12 23:15", Decimal("1234.5")), ("12 23:15", "12 23:30", 0)]


def read(text, **options):
    return read_meter(text if isinstance(text, bytes) else text.encode(), ReadOptions(**options))


def rows(meter):
    return [
        (f"{r.period.start:%d %H:%M}", f"{r.period.end:%d %H:%M}", r.kwh) for r in meter.single()
    ]


def refused(text, **options):
    with pytest.raises(InvalidError) as caught:
        read(text, **options)
    return caught.value


def two_rows(header, first, second):
    return f"{header}\n{first};1234,5\n{second};0\n"


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(PLAIN, id="plain"),
        pytest.param(f"start,end,kwh\n{SECOND},0\n{FIRST},1234.5", id="backwards"),
        pytest.param(PLAIN.replace(",", "\t").replace("\n", "\r\n"), id="tabs"),
        pytest.param(PLAIN.replace("\n", "\r"), id="old Mac"),
        pytest.param(PLAIN.replace("1234.5", '"1,234.5"'), id="thousands"),
        pytest.param(PLAIN.replace("1234.5", "1.2345E+03"), id="exponent"),
        pytest.param(PLAIN.replace("1234.5", "1234.5 kWh"), id="unit in the cell"),
        pytest.param(PLAIN.replace("kwh", "value\n,,kWh"), id="row of units"),
        pytest.param(PLAIN.replace("kwh", "Consumo k Wh"), id="k Wh"),
        pytest.param(PLAIN.replace("kwh", "consumptionKWh"), id="camel case"),
        pytest.param(PLAIN.replace("kwh", "kW·h"), id="kW·h"),
        pytest.param(PLAIN.replace("kwh", "Wh").replace("1234.5", "1234500"), id="Wh"),
        pytest.param(PLAIN.replace("kwh", "MWH").replace("1234.5", "1.2345"), id="MWh"),
        pytest.param(PLAIN.replace("kwh", "p_kw").replace("1234.5", "4938"), id="kW"),
        pytest.param(PLAIN.replace("kwh", "[MW]").replace("1234.5", "4.9380"), id="MW"),
        *(
            pytest.param(SPANISH.encode(encoding), id=encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "windows-1252")
        ),
        pytest.param(f"Curva\nDesde;13/01/2027\n;;\n{SPANISH}\n;;\nTOTAL;;1.234,5", id="report"),
        pytest.param(two_rows("date;kWh", "01/13/2027 12:00 AM", "1/13/27 12:15 AM"), id="US"),
        pytest.param(two_rows("fecha;kWh", "13-ene-2027", "13 Jan 2027 0:15"), id="month names"),
        pytest.param(two_rows("fecha;kWh", "46400,01042", "46400,02083"), id="Excel"),
        pytest.param(two_rows("ts;kWh", "1799794800", "1799795700000"), id="Unix"),
        pytest.param(two_rows("end (UTC);kWh", "2027-01-12 23:15", "2027-01-12 23:30"), id="UTC"),
        pytest.param(
            two_rows("día;tramo;kWh", "13/1/2027;00:00-00:15", "13/1/2027;00:15 - 00:30"),
            id="ranges",
        ),
        pytest.param(
            two_rows("día;desde;hasta;kWh", "13/1/2027;0:00;0:14:59", "13/1/2027;0:15;0:30"),
            id="one date, two times",
        ),
        pytest.param(
            two_rows("date;Exportada kWh;kVArh;kWh", "13/1/2027 0:00;7;8", "13/1/2027 0:15;7;8"),
            id="other measures",
        ),
    ],
)
def test_saved_forms_give_the_same_curve(data):
    meter = read(data)
    assert (rows(meter), meter.bad_rows) == (CURVE, [])


def test_it_says_how_it_read_the_file():
    meter = read(SPANISH.encode("windows-1252"))
    assert meter.how == {
        "format": "table",
        "encoding": "windows-1252",
        "separator": "semicolon",
        "header_line": 1,
        "time_columns": "Fecha + Hora",
        "column": "Energía (kWh)",
        "quality_column": None,
        "unit": "kWh",
        "decimal": "comma",
        "label": "end",
        "date_order": "dmy",
        "timezone": "Europe/Madrid",
        "interval_minutes": 15,
    }
    assert "Europe/Madrid" in str(meter.warnings[0])
    assert read(PLAIN).warnings == read(SPANISH, timezone="Europe/Madrid").warnings == []


@pytest.mark.parametrize(
    ("data", "option", "setting", "first"),
    [
        (PLAIN.replace("kwh", "value"), "unit", "Wh", ("12 23:00", "12 23:15", "1.2345")),
        (
            SPANISH.replace("1.234,5", "1,234"),
            "decimal",
            "comma",
            ("12 23:00", "12 23:15", "1.234"),
        ),
        (SPANISH.replace("1.234,5", "1.234"), "decimal", "comma", ("12 23:00", "12 23:15", "1234")),
        (SPANISH.replace(";00:", ";18:"), "label", "start", ("13 17:15", "13 17:30", "1234.5")),
        ("end,kwh\n13/01/2027 18:00,5", "interval_minutes", "60", ("13 16:00", "13 17:00", "5")),
        (f"start,end,a_kwh,b_kwh\n{FIRST},1,2", "column", "B kWh", ("12 23:00", "12 23:15", "2")),
        (
            "start,kwh\n01/02/2027 23:00,1\n01/03/2027 00:00,2\n01/03/2027 01:00,3",
            "date_order",
            "mdy",
            ("02 22:00", "02 23:00", "1"),
        ),
    ],
)
def test_a_doubt_is_refused_and_names_the_option_that_settles_it(data, option, setting, first):
    error = refused(data)
    assert f"the {option} option" in error.detail
    assert error.faults[0].field == option
    assert rows(read(data, **{option: setting}))[0] == (*first[:2], Decimal(first[2]))


def test_a_lost_first_row_does_not_turn_starts_into_ends():
    error = refused("date,kwh\n13/01/2027 0x:00,1\n13/01/2027 00:15,2\n13/01/2027 00:30,3\n")
    assert (error.code, error.faults[0].line) == ("ambiguous_label", 2)


def test_hours_among_quarter_hours_are_not_taken_for_quarter_hours():
    minutes = [*range(0, 480, 60), *range(480, 720, 15)]
    data = "start,kwh\n" + "".join(f"13/01/2027 {m // 60}:{m % 60:02},1\n" for m in minutes)
    assert refused(data).code == "ambiguous_interval"


@pytest.mark.parametrize(
    "row",
    [
        *(f"{SECOND},{value}" for value in ("NaN", "inf", "-1", "1e999999999", "1e12", "n/a")),
        f"{SECOND},1,5",
        f"{SECOND}",
        "2027-02-30T00:15+01:00,2027-02-30T00:30+01:00,1",
        "1970-01-01T00:00Z,1970-01-01T00:15Z,1",
        "2027-01-13T20:00+02:00,2027-01-13T17:30Z,1",
        "#REF!,#REF!,1",
        ",,1",
    ],
)
def test_a_bad_row_is_set_aside_and_the_rest_kept(row):
    meter = read(f"start,end,kwh\n\n{row}\n{FIRST},1234.5\n")
    assert rows(meter) == CURVE[:1]
    assert [fault.line for fault in meter.bad_rows] == [3]
    assert refused(f"start,end,kwh\n{row}\n").code == "no_readings"


def test_blank_is_unknown_and_zero_is_zero():
    meter = read(PLAIN.replace("1234.5", " "))
    assert (rows(meter), meter.bad_rows) == (CURVE[1:], [])
    assert "line 2" in str(meter.warnings[0])


def test_quality():
    meter = read(f"start,end,kwh,quality\n{FIRST},1,Estimated\n{SECOND},2,real\n{SECOND},3,bad")
    assert [reading.estimated for reading in meter.single()] == [True, False]
    assert [fault.line for fault in meter.bad_rows] == [4]


def test_an_exact_duplicate_is_dropped():
    meter = read(f"{PLAIN}{FIRST},1234.50\n")
    assert rows(meter) == CURVE
    assert "line 4" in str(meter.warnings[0])


@pytest.mark.parametrize("row", [f"{FIRST},1", "2027-01-13T00:05+01:00,2027-01-13T00:10+01:00,1"])
def test_a_conflict_names_both_lines(row):
    error = refused(f"{PLAIN}{row}\n")
    assert (error.code, error.faults[0].line) == ("overlapping_periods", 4)
    assert "line 2" in error.detail


def test_several_supply_points():
    data = f"CUPS,start,end,kwh\n{ONE}0F,{FIRST},1\n{TWO},{FIRST},2\n{ONE.lower()},{SECOND},3\n"
    meter = read(data)
    totals = {cups: sum(r.kwh for r in curve) for cups, curve in meter.curves.items()}
    assert (totals, meter.warnings) == ({ONE: 4, TWO: 2}, [])
    with pytest.raises(InvalidError, match="cups option"):
        meter.single()
    assert [reading.kwh for reading in read(data, cups=f"{TWO}0F").single()] == [2]
    assert refused(data, cups="ES9999000000000003DV").code == "cups_not_in_file"


def test_wrong_check_letters_only_warn():
    meter = read(f"cups,start,end,kwh\nES9999000000000001XX,{FIRST},1\n")
    assert list(meter.curves) == ["ES9999000000000001XX"]
    assert "Not a valid CUPS" in str(meter.warnings[0])


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"", "empty_file"),
        (b"\xef\xbb\xbf\r\n", "empty_file"),
        (b"start,end,kwh\n", "empty_file"),
        (bytes(range(256)), "unreadable_file"),
        (b"PK\x03\x04workbook", "unreadable_file"),
        (f'{PLAIN}"{FIRST},1\n{SECOND},2\n', "unreadable_file"),
        (f"{FIRST},1\n", "no_header"),
    ],
)
def test_what_is_not_a_table(data, code):
    assert refused(data).code == code


@pytest.mark.parametrize(
    "option",
    [
        {"timezone": "Madrid"},
        {"timezone": "Europe"},
        {"timezone": "../Madrid"},
        {"label": "middle"},
        {"unit": "kvarh"},
        {"decimal": "dot"},
        {"interval_minutes": "7"},
    ],
)
def test_a_wrong_option(option):
    with pytest.raises(InvalidError, match=f"The {next(iter(option))} option"):
        ReadOptions(**option)


@pytest.mark.parametrize("zone", ["Asia/Seoul", "+09:00", " 09:00", "UTC+9"])
def test_timezone(zone):
    assert rows(read(SPANISH, timezone=zone))[0][0] == "12 15:00"


@pytest.mark.skipif(not STEEL.exists(), reason="needs the steel plant's file")
def test_a_real_plant():
    meter = read(STEEL.read_bytes(), timezone="Asia/Seoul", column="Usage_kWh")
    curve, first = meter.single(), datetime(2017, 12, 31, 15, tzinfo=UTC)
    assert [r.period.start for r in curve] == [
        first + n * timedelta(minutes=15) for n in range(35_040)
    ]
    assert (sum(r.kwh for r in curve), meter.bad_rows) == (Decimal("959636.71"), [])
    assert curve[95].kwh == Decimal("3.42")  # written as 01/01/2018 00:00


def test_a_window_keeps_its_readings_but_every_row_is_checked():
    first, second = (reading.period for reading in read(PLAIN).single())
    meter = read_meter(PLAIN.encode(), ReadOptions(), within=second)
    assert (rows(meter), meter.extent.start) == (CURVE[1:], first.start)
    with pytest.raises(InvalidError, match="conflict"):
        read_meter(f"{PLAIN}{FIRST},1".encode(), ReadOptions(), within=second)


def test_periods_that_cannot_verify_an_order_are_kept_with_a_warning():
    meter = read("start,end,kwh\n2027-01-13T00:00Z,2027-01-13T00:30Z,5")
    assert rows(meter) == [("13 00:00", "13 00:30", 5)]
    assert "cannot verify an order" in str(meter.warnings[0])


def test_a_curve_that_lacks_its_first_row_is_labelled_like_the_rest():
    times = [(ONE, "00:00"), (ONE, "00:15"), (TWO, "00:15"), (TWO, "00:30")]
    data = "cups,date,kwh\n" + "".join(f"{cups},13/01/2027 {time},1\n" for cups, time in times)
    assert rows(read(data, cups=TWO))[0] == ("12 23:15", "12 23:30", 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "windows-1252"])
def test_a_table_too_large_for_memory_reads_the_same(monkeypatch, encoding):
    monkeypatch.setattr("adapters.files.meters.meter._IN_MEMORY_BYTES", 10)
    text = "Medición\nstart;end;kwh\n2027-01-12T18:00Z;2027-01-12T18:15Z;1,5\n"
    meter = read_meter(text.encode(encoding), ReadOptions())
    assert [str(reading.kwh) for reading in meter.single()] == ["1.5"]
    assert meter.how["encoding"] == encoding


@pytest.mark.parametrize("cut", range(8, 16))
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_table_on_disk_keeps_its_encoding_wherever_its_start_is_cut(monkeypatch, encoding, cut):
    monkeypatch.setattr("adapters.files.meters.meter._IN_MEMORY_BYTES", 10)
    monkeypatch.setattr("adapters.tables.table._CHUNK_BYTES", cut)
    text = "\ufeffMedición €\nstart;end;kwh\n2027-01-12T18:00Z;2027-01-12T18:15Z;1,5\n"
    meter = read_meter(text.encode(encoding), ReadOptions())
    assert [str(reading.kwh) for reading in meter.single()] == ["1.5"]
    assert encoding.startswith(meter.how["encoding"])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_refused_by_name(encoding):
    with pytest.raises(InvalidError, match="UTF-16 with no byte order mark"):
        read(SPANISH.encode(encoding))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        pytest.param(b";;\xf1", ";Estimación;".encode(), id="stray byte, then UTF-8"),
        pytest.param(b";;\xf1", ";ESTIMACIÓN;".encode(), id="stray byte, then capitals"),
        pytest.param(";;ñ".encode(), b";Estimada;" + b"x" * 400 + b"\xf1", id="late stray byte"),
        pytest.param(";;ñ".encode() + b"x" * 400, b";Estimaci\xf3n;", id="stray byte in the word"),
    ],
)
def test_a_byte_that_is_not_utf_8_hides_no_estimate(first, second):
    data = b"Fecha;Hora;kWh;Aviso;Nota\n13/01/2027;00:15;1%s\n13/01/2027;00:30;2%s\n"
    meter = read(data % (first, second))
    assert [(r.kwh, r.estimated) for r in meter.single()] == [(1, False), (2, True)]


@pytest.mark.parametrize("header", [b"kWh;start;end", b'"kWh";"start";"end"'])
def test_a_stray_byte_in_a_file_with_a_mark_hides_no_column(header):
    row = b";Nota\n1,5;2027-01-12T18:00Z;2027-01-12T18:15Z;A\xf1o\n"
    assert rows(read(b"\xef\xbb\xbf" + header + row)) == [("12 18:00", "12 18:15", 1.5)]


def test_a_stray_byte_in_a_file_with_a_mark_keeps_the_start_of_its_rows():
    data = b"\xef\xbb\xbfstart,end,kwh,note\n2027-01-12T18:00Z,2027-01-12T18:15Z,1,A\xf1o\n"
    assert rows(read(data)) == [("12 18:00", "12 18:15", 1)]
