"""Customers' downloads. Madrid is one hour ahead of UTC in January."""

import io
import json
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pytest

from adapters.files.downloads.reader import read_download
from adapters.files.meters.meter import read_meter
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError
from gateway.core.periods import Period
from tests.support.files.downloads import FORMATS, HEADERS, ONE, TWO, datadis_json, whole_day, write

DAY = whole_day(date(2026, 1, 15))


def read(data, **options):
    return read_meter(data if isinstance(data, bytes) else data.encode(), ReadOptions(**options))


def refused(data, **options):
    with pytest.raises(InvalidError) as caught:
        read(data, **options)
    return caught.value


def table(form, *rows):
    return "\n".join([HEADERS[form], *(f"{ONE};{row}" for row in rows)])


def rows(meter):
    return [(f"{r.period.start:%d %H:%M}", float(r.kwh), r.estimated) for r in meter.single()]


@pytest.mark.parametrize(
    ("form", "row", "estimated"),
    [
        ("CCH-CONS", "15/01/2026;24;1,412;E", True),
        ("CCH-CONS (e-distribución)", "15/01/2026;24;1,412;9,000;8,000;R", False),
        ("Datadis CSV", '"2026/01/15";"24:00";"1,412";"Estimada"', True),
        ("i-DE", "2026/01/16 00:00;0;1412;9;", False),
    ],
)
def test_each_table_is_recognised(form, row, estimated):
    meter = read(table(form, row))
    assert rows(meter) == [("15 22:00", 1.412, estimated)]
    how = meter.how
    assert (how["format"], how["label"], how["interval_minutes"]) == (form, "end", 60)
    assert (how["unit"], meter.warnings) == ("Wh" if form == "i-DE" else "kWh", [])


def test_i_de_with_its_tariff_period():
    header = "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;"
    assert rows(read(f"{header}\n{ONE};2026/07/15 01:00;1;6;412;0;")) == [
        ("14 22:00", 0.412, False)
    ]


@pytest.mark.parametrize(
    "data", [b"", b"start,end,kwh\n", b"CUPS;Fecha;Hora;kWh\n", b'[{"a":1}]', b"\x00\x01", b"<a/>"]
)
def test_other_files_are_left_to_other_readers(data):
    assert (
        read_download(data if isinstance(data, bytes) else data.encode(), "", ReadOptions()) is None
    )


@pytest.mark.parametrize("form", HEADERS)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace(";", "\t").encode("utf-16"),
        lambda text: ("Curva eléctrica\r\n\r\n" + text.replace("\n", "\r\n")).encode("cp1252"),
        lambda text: text.upper() + "Total;;;300\n",
        lambda text: text.replace(",125", ".1250").replace("7,5;0,000", "7;0").replace(";", ","),
    ],
    ids=["tabs", "title", "total", "commas"],
)
def test_a_table_saved_again(form, save):
    meter = read(save(write(form, {ONE: DAY}).decode()))
    assert (meter.single(), meter.bad_rows) == (DAY, [])


@pytest.mark.parametrize(
    ("form", "first", "second"),
    [
        ("CCH-CONS", [date(2026, 1, 15), 23, 1.234, "R"], [date(2026, 1, 15), 24, 2, "R"]),
        (
            "Datadis CSV",
            [date(2026, 1, 15), time(23), 1.234, "Real"],
            [date(2026, 1, 15), timedelta(hours=24), 2, "Real"],
        ),
        ("i-DE", [datetime(2026, 1, 15, 23), 0, 1234], [datetime(2026, 1, 16), 0, 2000]),  # noqa: DTZ001
    ],
)
def test_a_table_saved_as_a_workbook(form, first, second):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADERS[form].split(";"), [ONE, *first], [ONE, *second]):
        book.active.append(row)
    book.save(saved)
    meter = read(saved.getvalue())
    assert rows(meter) == [("15 21:00", 1.234, False), ("15 22:00", 2, False)]
    assert meter.how["format"] == form


def test_times_as_a_spreadsheet_leaves_them():
    for last_two in (("23:00:00", "24:00:00"), ("0,958333333", "1")):
        found = read(table("Datadis CSV", *(f"46037;{t};2;Real" for t in ("0,9166667", *last_two))))
        assert [start for start, _, _ in rows(found)] == ["15 20:00", "15 21:00", "15 22:00"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_in_the_second_versions_wrapper(encoding):
    items = json.loads(write("Datadis JSON", {ONE: DAY}))
    text = json.dumps({"timeCurve": items, "distributorError": []})
    assert read(text.encode(encoding)).single() == DAY


def test_real_estimated_unstated_and_missing_are_kept_apart():
    cells = [(0, "Real"), (2, "Estimada"), (3, ""), (4, None), (None, "Real"), (6, "Otra")]
    meter = read(datadis_json([("2026/01/15", f"0{n}:00", *c) for n, c in enumerate(cells, 1)]))
    assert [row[1:] for row in rows(meter)] == [(0, False), (2, True), (3, True), (4, True)]
    assert [fault.line for fault in meter.bad_rows] == list(meter.bad_row_periods) == [6]
    assert "not zero: line 5." in str(meter.warnings[0])
    assert "no verdict final: lines 3, 4." in str(meter.warnings[1])


@pytest.mark.parametrize("form", FORMATS)
def test_many_cups_and_a_masked_one(form):
    masked = "ES00210000XXXXXXXXXX"
    data = write(form, {ONE: DAY, masked: DAY[:5]})
    meter = read(data)
    assert meter.curves == {ONE: DAY, masked: DAY[:5]}
    assert masked in str(meter.warnings[0])
    assert read(data, cups=f"{ONE}0F").curves == {ONE: DAY}
    assert refused(data, cups=TWO).code == "cups_not_in_file"


def test_only_the_readings_asked_for_are_kept():
    hour = Period(datetime(2026, 1, 15, 1, tzinfo=UTC), datetime(2026, 1, 15, 2, tzinfo=UTC))
    meter = read_meter(write("CCH-CONS", {ONE: DAY}), ReadOptions(), hour)
    assert meter.single() == [DAY[2]]
    assert meter.extent == Period(DAY[0].period.start, DAY[-1].period.end)


@pytest.mark.parametrize(
    ("form", "row", "cause"),
    [
        ("CCH-CONS", "16/01/2026;25;1;R", "from 01:00 to 24:00"),
        ("CCH-CONS", "15/01/2026;99;1;R", "from 01:00 to 24:00"),
        ("CCH-CONS", "15/01/2026;x;1;R", "not a whole number"),
        ("CCH-CONS", "31/02/2026;1;1;R", "not a date"),
        ("CCH-CONS", "16/01/2026;1;-1;R", "negative"),
        ("CCH-CONS", "16/01/2026;1;1e20;R", "more than any site"),
        ("CCH-CONS", "16/01/2026;1", "only 3 of the 5"),
        ("Datadis CSV", "2026/01/15;10:15;1;Real", "every 60 minutes"),
        ("Datadis CSV", "2026/01/16;10:00Z;1;Real", "offset"),
        ("i-DE", "2026/01/16 01:00;1;5;0;", "with that season"),
        ("i-DE", "2026/01/16 01:00;V;5;0;", "neither 1"),
    ],
)
def test_a_bad_row_is_reported_and_the_rest_load(form, row, cause):
    meter = read(write(form, {ONE: DAY}) + f"{ONE};{row}".encode())
    (fault,) = meter.bad_rows
    assert (meter.single(), fault.line) == (DAY, 26)
    assert cause in str(fault.detail)


@pytest.mark.parametrize(
    "value", ["1e999999999", "9" * 5000, "NaN", "-Infinity", "true", "[1]", '"1,234"'], ids=len
)
def test_a_bad_item_is_reported_by_position(value):
    meter = read(write("Datadis JSON", {ONE: DAY}).replace(b" 3.125", value.encode()))
    assert (meter.single(), [fault.line for fault in meter.bad_rows]) == (DAY[:2] + DAY[3:], [3])


@pytest.mark.parametrize(
    ("value", "english", "spanish"),
    [
        (b"[1]", "'a list' is not a number.", "Una lista no es un número."),
        (b"{}", "'a dict' is not a number.", "Un objeto no es un número."),
        (b"true", "'a bool' is not a number.", "Un valor lógico no es un número."),
    ],
)
def test_a_value_of_another_json_type_is_named_in_both_languages(value, english, spanish):
    (fault,) = read(write("Datadis JSON", {ONE: DAY}).replace(b" 3.125", value)).bad_rows
    assert (str(fault.detail), fault.detail.text("es")) == (english, spanish)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'[{"consumptionKWh":' + b"[" * 200_000, "nested too deeply"),
        (b'[{"consumptionKWh":1},\n{"cups', "Line 2: The JSON is broken"),
        (b'{"consumptionKWh":1}', "not a list"),
    ],
    ids=["deep", "cut", "object"],
)
def test_broken_json(data, cause):
    assert cause in str(refused(data))


def test_a_meter_that_changes_to_quarter_hours():
    curve = DAY + whole_day(date(2026, 1, 16), 15)
    assert read(write("Datadis CSV", {ONE: curve})).single() == curve
    # Numbered 1 to 24, the first day could as well be its first six hours.
    assert len(read(write("CCH-CONS", {ONE: curve})).bad_rows) == 24


def test_half_hours_never_pass_for_hours():
    data = write("Datadis CSV", {ONE: whole_day(date(2026, 1, 15), 30)})
    assert "interval_minutes" in str(refused(data))


def test_a_repeat_is_dropped_and_a_conflict_refused():
    first = "15/01/2026;1;1;R"
    assert "twice" in str(read(table("CCH-CONS", first, first)).warnings[0])
    assert refused(table("CCH-CONS", first, "15/01/2026;1;2;R")).code == "overlapping_periods"


def test_hours_from_zero_need_the_label_option():
    data = table("CCH-CONS", *(f"15/01/2026;{n};{n + 1},125;R" for n in range(24)))
    assert refused(data).code == "ambiguous_label"
    assert read(data, label="start").single() == DAY


@pytest.mark.parametrize(
    ("form", "row", "kwh"),
    [("CCH-CONS", "15/01/2026;1;1.234;R", 1234), ("i-DE", "2026/01/15 01:00;0;1.234;0", 1.234)],
)
def test_a_point_that_may_mark_thousands(form, row, kwh):
    assert refused(table(form, row)).code == "ambiguous_decimal"
    assert rows(read(table(form, row), decimal="comma"))[0][1] == kwh


def test_options_choose_the_zone_the_column_and_the_unit():
    data = table("CCH-CONS (e-distribución)", "15/01/2026;1;1,5;7,5;0;R")
    (reading,) = read(data, timezone="Atlantic/Canary", column="AS_KWh", unit="Wh").single()
    assert (reading.period.start.hour, reading.kwh) == (0, Decimal("0.0075"))
