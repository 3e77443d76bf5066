"""Tables in xlsx workbooks."""

import re
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pytest

from adapters.files.meters.meter import read_meter
from adapters.files.programme import read_programme
from adapters.tables.options import ReadOptions
from gateway.core.errors import InvalidError, TooLargeError
from tests.support.files.workbooks import edited, workbook, zipped

ODS = "application/vnd.oasis.opendocument.spreadsheet"
DAY = date(2027, 1, 12)
HEADER = ["Fecha", "Hora", "Consumo kWh"]


def hours(*values):
    return [HEADER, *([DAY, hour, value] for hour, value in enumerate(values, 1))]


def meter(data, **options):
    return read_meter(data, ReadOptions(**options))


def energies(data, **options):
    return [str(reading.kwh) for reading in meter(data, **options).single()]


def refused(data, **options):
    with pytest.raises(InvalidError) as caught:
        meter(data, **options)
    return caught.value


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize(
    ("rows", "formats"),
    [
        ([HEADER, [DAY, time(23), 1], [DAY, 1, 2]], {"B3": "h:mm"}),
        ([HEADER, [DAY, timedelta(hours=23), 1], [DAY, timedelta(hours=24), 2]], {}),
        ([HEADER, [DAY, 23, 1], [DAY, 24, 2]], {}),
        (
            [
                ["Fin", "kWh"],
                [datetime.combine(DAY, time(22, 59, 59, 995_000)), 1],
                [datetime.combine(DAY, time(23, 59, 59, 990_000)), 2],
            ],
            {},
        ),
    ],
)
def test_dates_and_times(rows, formats, from_1904):
    found = meter(workbook(rows, formats=formats, from_1904=from_1904)).single()
    assert [(reading.period.start, reading.kwh) for reading in found] == [
        (datetime(2027, 1, 12, 21, tzinfo=UTC), 1),
        (datetime(2027, 1, 12, 22, tzinfo=UTC), 2),
    ]


def test_dates_left_as_numbers():
    rows = [["start", "end", "kwh"], [46399.75, 46399.875, 5]]
    assert meter(workbook(rows)).extent.start == datetime(2027, 1, 12, 17, tzinfo=UTC)
    assert "1904" in refused(workbook(rows, from_1904=True)).detail


@pytest.mark.parametrize("decimal", [None, "point", "comma"])
def test_numbers_have_no_mark_to_doubt(decimal):
    data = workbook(hours(1.234, 0.1 + 0.2, 1234, 1e-5))
    assert energies(data, decimal=decimal) == ["1.234", "0.3", "1234", "0.00001"]


def test_numbers_say_nothing_about_the_text_beside_them():
    assert energies(workbook(hours(2.5, 3.5, "1.234,5"))) == ["2.5", "3.5", "1234.5"]
    assert refused(workbook(hours(2.5, "1.234"))).code == "ambiguous_decimal"


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"])
def test_a_formula_never_calculated_is_a_bad_row(stored):
    rows = [["Two\nlines"], [], *hours(1, "=1+1", 3), ["Total", None, "=SUM(C4:C6)"]]
    found = meter(edited(workbook(rows), lambda xml: re.sub(rb"<v ?/>|<v></v>", stored, xml)))
    assert [reading.kwh for reading in found.single()] == [1, 3]
    assert [(row.line, "formula" in str(row.detail)) for row in found.bad_rows] == [(5, True)]


@pytest.mark.parametrize("result", ["0", "2.5"])
def test_a_calculated_formula_gives_its_result(result):
    data = workbook(hours(1, "=D1"))
    data = edited(data, lambda xml: re.sub(rb"<v ?/>|<v></v>", f"<v>{result}</v>".encode(), xml))
    data = edited(data, lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""), "xl/workbook.xml")
    assert energies(data) == ["1", result]


def test_a_blank_at_the_end_of_a_row_is_no_fault():
    found = meter(workbook(hours(1, None, 3)))
    assert (len(found.single()), found.bad_rows) == (2, [])


def test_a_wrongly_stated_size_loses_no_row():
    data = edited(workbook(hours(1, 2, 3)), lambda xml: xml.replace(b"A1:C4", b"A1:B2"))
    assert energies(data) == ["1", "2", "3"]


def test_the_sheet_is_chosen_by_its_header():
    notes = [["Unidad", "kWh"], ["Cliente", "Acme"]]
    found = meter(workbook(Notas=notes, Vieja=hours(9, 9), Curva=hours(1, 2), hidden=["Vieja"]))
    assert (found.how["sheet"], [reading.kwh for reading in found.single()]) == ("Curva", [1, 2])


def test_several_sheets_need_the_option():
    data = workbook(Enero=hours(1, 2), Febrero=hours(3, 4))
    error = refused(data)
    assert (error.code, error.facts) == ("several_sheets", {"option": "sheet"})
    assert "'Enero', 'Febrero'" in error.detail
    assert energies(data, sheet="febrero") == ["3", "4"]
    assert refused(data, sheet="Marzo").code == "unknown_sheet"


@pytest.mark.parametrize(
    ("part", "mebibytes"), [("xl/worksheets/sheet1.xml", 129), ("xl/styles.xml", 17)]
)
def test_unpacked_size_is_limited(part, mebibytes):
    data = edited(workbook(hours(1, 2)), lambda xml: xml + b" " * (mebibytes << 20), part)
    assert isinstance(refused(data), TooLargeError)


def test_a_row_beyond_any_sheet_is_refused():
    data = edited(workbook(hours(1, 2)), lambda xml: xml.replace(b'r="3"', b'r="99999999999"'))
    assert isinstance(refused(data), TooLargeError)


@pytest.mark.parametrize("part", ["xl/worksheets/sheet1.xml", "xl/workbook.xml"])
def test_entities_are_refused(part):
    declared = b'<!DOCTYPE a [<!ENTITY b "c">]>'
    data = edited(workbook(hours(1, 2)), lambda xml: declared + xml, part)
    assert "XML entities" in refused(data).detail


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), ".xls"),
        (zipped({"mimetype": ODS, "META-INF/manifest.xml": "<a/>"}), ".ods"),
    ],
    ids=["xls", "ods"],
)
def test_other_spreadsheets_are_named(data, named):
    with pytest.raises(InvalidError, match=rf"\({named}\).*Save it as CSV or xlsx"):
        read_programme(data, ReadOptions())


def test_a_programme():
    found = read_programme(
        workbook([["Fecha", "Hora", "MW"], [DAY, 1, 4.825], [DAY, 2, 0]]), ReadOptions()
    )
    assert [planned.kw for planned in found.periods] == [Decimal(4825), 0]


def test_text_files_do_not_wait_for_openpyxl():
    code = "import sys, adapters.files.meters.meter; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
