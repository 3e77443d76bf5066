import csv
import io
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files.meters.meter import read_meter
from adapters.tables.export import Column, Kind, Sheet, write_csv, write_xlsx
from adapters.tables.options import ReadOptions

QUARTER = timedelta(minutes=15)
SUMMER = datetime(2027, 7, 1, 16, tzinfo=UTC)
REPEATED = datetime(2026, 10, 25, 1, 30, tzinfo=UTC)
EVERY_KIND = Sheet(
    "Año 2027/28",
    [Column(kind.name.lower(), kind) for kind in Kind],
    [
        ["Ñu; S.A.", -1234.5, Decimal("1234.565"), True, date(2027, 1, 2), SUMMER],
        [None, float("nan"), None, None, None, None],
        ["007", 0.1 + 0.2, Decimal("-0.001"), False, None, REPEATED],
    ],
)


def as_csv(sheet):
    write_csv(sheet, out := io.BytesIO())
    return out.getvalue()


def as_book(*sheets, **options):
    write_xlsx(sheets, out := io.BytesIO(), **options)
    return openpyxl.load_workbook(out)


def csv_rows(sheet):
    text = io.StringIO(as_csv(sheet).decode("utf-8-sig"), newline="")
    return list(csv.reader(text, delimiter=";"))


def test_csv_is_as_a_spanish_excel_expects():
    assert as_csv(EVERY_KIND).decode() == (
        "\ufefftext;number;money;boolean;date;time\r\n"
        '"Ñu; S.A.";-1234,5;1234,57;true;2027-01-02;2027-07-01 18:00:00\r\n'
        ";;;;;\r\n"
        "007;0,3;0,00;false;;2026-10-25 02:30:00+01:00\r\n"
    )


def test_a_workbook_has_real_numbers_and_dates():
    page = as_book(EVERY_KIND)["Año 2027 28"]
    _, first, unknown, last = page.values
    assert first[:4] == ("Ñu; S.A.", -1234.5, 1234.57, True)
    assert [cell.isoformat() for cell in first[4:]] == [
        "2027-01-02T00:00:00",
        "2027-07-01T18:00:00",
    ]
    assert unknown == (None,) * 6
    assert last == ("007", 0.3, 0, False, None, "2026-10-25 02:30:00+01:00")
    assert (page.freeze_panes, page.auto_filter.ref) == ("A2", "A1:F4")
    assert "€" in page["C2"].number_format
    assert page.column_dimensions["F"].width > len("01/07/2027 18:00:00")


@pytest.mark.parametrize("text", ["=1+1", "+34 600", "-A1", "@SUM(1)", "\t=1", "\r=1", " =1"])
def test_text_that_starts_like_a_formula_stays_text(text):
    sheet = Sheet("S", [Column(text)], [[text]])
    assert csv_rows(sheet) == [[f"'{text}"]] * 2
    cells = as_book(sheet)["S"]["A"]
    assert [(c.data_type, c.quotePrefix, c.value.strip()) for c in cells] == [
        ("s", True, text.strip())
    ] * 2


@settings(max_examples=25)
@given(st.lists(st.text(st.characters(exclude_categories=())), max_size=20))
def test_no_text_breaks_a_file(texts):
    rows = [[text, n] for n, text in enumerate(["a\x00\x1b\ud800\uffff", "#N/A", *texts])]
    sheet = Sheet("S", [Column("text"), Column("n", Kind.NUMBER)], rows)
    assert [int(row[1]) for row in csv_rows(sheet)[1:]] == list(range(len(rows)))
    page = as_book(sheet)["S"]
    assert [cell.value for cell in page["B"][1:]] == list(range(len(rows)))
    assert page["A2"].value == "a" + "\ufffd" * 4
    assert {cell.data_type for cell in page["A"] if cell.value} == {"s"}


def test_a_long_table_goes_on_in_the_next_sheet():
    long = Sheet("Long", [Column("n", Kind.NUMBER)], ([n] for n in range(4)))
    book = as_book(long, Sheet("Empty", [Column("n")], []), sheet_rows=2)
    assert {page.title: [row[0] for row in page.values] for page in book} == {
        "Long": ["n", 0, 1],
        "Long 2": ["n", 2, 3],
        "Empty": ["n"],
    }


@pytest.mark.parametrize("day", [date(2026, 3, 28), date(2026, 10, 24)])
def test_a_curve_loads_back_across_a_clock_change(day):
    first = datetime(day.year, day.month, day.day, 22, tzinfo=UTC)
    rows = [
        (first + n * QUARTER, first + (n + 1) * QUARTER, Decimal("1.125") + n) for n in range(24)
    ]
    columns = [Column("start", Kind.TIME), Column("end", Kind.TIME), Column("kwh", Kind.NUMBER)]
    sheet = Sheet("S", columns, rows)
    write_xlsx([sheet], book := io.BytesIO())
    for content in (as_csv(sheet), book.getvalue()):
        curve = read_meter(content, ReadOptions()).single()
        assert [(r.period.start, r.period.end, r.kwh) for r in curve] == rows
