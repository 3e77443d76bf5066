"""Tables for spreadsheets: CSV as a Spanish Excel expects it, and xlsx workbooks."""

import csv
import io
import os
import pickle
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal
from enum import Enum, auto
from itertools import chain, count, islice
from typing import Any, BinaryIO, NamedTuple

from gateway.core.periods import MADRID

SHEET_ROWS = 1_048_575  # Excel's limit, less the header

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_XLSX_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # Excel shows _x0041_ as A
_NOT_IN_TITLES = re.compile(r"[\\/?*:\[\]']")
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_TITLE_LENGTH = 26  # of Excel's 31, leaving room for a number
_MEASURED_ROWS = 200
_WIDEST = 60
_BLOCK_ROWS = 20
_CENT = Decimal("0.01")


class Kind(Enum):
    TEXT = auto()
    NUMBER = auto()
    MONEY = auto()  # euros, written to the cent
    BOOLEAN = auto()
    DATE = auto()
    TIME = auto()  # an instant, written on Madrid's clock


_FORMATS = {Kind.MONEY: '#,##0.00 "€"', Kind.DATE: "dd/mm/yyyy", Kind.TIME: "dd/mm/yyyy hh:mm:ss"}


class Column(NamedTuple):
    header: str
    kind: Kind = Kind.TEXT


@dataclass(frozen=True, slots=True)
class Sheet:
    """Rows are taken one at a time, and only once. None is unknown, and leaves the cell empty."""

    title: str
    columns: Sequence[Column]
    rows: Iterable[Sequence[Any]]


class StoredRows:
    """Rows that wait to be written, in a small part of the memory that their objects would take."""

    def __init__(self) -> None:
        self.count = self.size_bytes = 0
        self._blocks: list[bytes] = []
        self._rest: list[Sequence[Any]] = []

    def append(self, row: Sequence[Any]) -> None:
        self.count += 1
        self._rest.append(row)
        if len(self._rest) == _BLOCK_ROWS:
            self._blocks.append(pickle.dumps(self._rest))
            self.size_bytes += len(self._blocks[-1])
            self._rest = []

    def __iter__(self) -> Iterator[Sequence[Any]]:
        for block in self._blocks:
            yield from pickle.loads(block)  # noqa: S301 - written by `append`
        yield from self._rest


def write_to(descriptor: int, sheets: Sequence[Sheet], *, as_csv: bool) -> None:
    """Write to an open file, which stays open. A CSV holds only the first sheet."""
    with os.fdopen(descriptor, "wb", closefd=False) as out:
        if as_csv:
            write_csv(sheets[0], out)
        else:
            write_xlsx(sheets, out)


def defuse(text: str) -> str:
    """Keep a spreadsheet from running a CSV cell as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def write_csv(sheet: Sheet, out: BinaryIO) -> None:
    """Write UTF-8 with a BOM, semicolons and decimal commas."""
    text = io.TextIOWrapper(out, "utf-8-sig", newline="")
    writer = csv.writer(text, delimiter=";")
    writer.writerow(_as_text(_printable(column.header)) for column in sheet.columns)
    writer.writerows(map(_as_text, row) for row in _values(sheet))
    text.detach()


def write_xlsx(sheets: Iterable[Sheet], out: BinaryIO, sheet_rows: int = SHEET_ROWS) -> None:
    """Write a workbook. A table too long for one sheet goes on in the next."""
    from openpyxl import Workbook  # noqa: PLC0415 - large, and most processes write no workbook

    book = Workbook(write_only=True)
    for sheet in sheets:
        title = _NOT_IN_TITLES.sub(" ", _printable(sheet.title))[:_TITLE_LENGTH]
        rows = _values(sheet)
        for part in count(1):
            head = list(islice(rows, min(_MEASURED_ROWS, sheet_rows)))
            if part > 1 and not head:
                break
            page = book.create_sheet(title if part == 1 else f"{title} {part}")
            _fill(page, sheet.columns, head, islice(rows, sheet_rows - len(head)))
    book.save(out)


def _values(sheet: Sheet) -> Iterator[list[Any]]:
    kinds = [column.kind for column in sheet.columns]
    for row in sheet.rows:
        yield [_value(kind, value) for kind, value in zip(kinds, row, strict=True)]


def _value(kind: Kind, value: Any) -> Any:
    """Return what both formats write: None, text, a Decimal, a bool, a date or a wall time."""
    if value is None:
        return None
    if kind is Kind.TEXT:
        return _printable(str(value)) or None
    if kind is Kind.TIME:
        return _wall_time(value)
    if kind in (Kind.NUMBER, Kind.MONEY):
        return _number(value, kind)
    return value


def _printable(text: str) -> str:
    return _UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", text)


def _wall_time(instant: datetime) -> datetime | str:
    """Return Madrid's time. A cell has no offset, so the repeated hour is text with one."""
    local = instant.astimezone(MADRID).replace(microsecond=0)
    if local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset():
        return local.isoformat(" ")
    return local.replace(tzinfo=None)


def _number(value: float | Decimal, kind: Kind) -> Decimal | None:
    number = Decimal(f"{value:.15g}" if isinstance(value, float) else value)  # as Excel keeps it
    if not number.is_finite():
        return None
    number = number.quantize(_CENT, ROUND_HALF_UP) if kind is Kind.MONEY else number.normalize()
    return number or abs(number)  # never -0


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return defuse(value)
    if isinstance(value, Decimal):
        text = f"{value:f}".replace(".", ",")
        return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text  # 1,234 reads two ways
    return str(value).lower()


def _fill(
    page: Any, columns: Sequence[Column], head: list[list[Any]], rest: Iterable[list[Any]]
) -> None:
    from openpyxl import styles, utils  # noqa: PLC0415
    from openpyxl.cell import WriteOnlyCell  # noqa: PLC0415

    def cell(value: Any, kind: Kind) -> Any:
        if isinstance(value, str):
            return _keep_as_text(WriteOnlyCell(page, _XLSX_ESCAPE.sub("_x005F_", value)))
        if value is None or kind not in _FORMATS:
            return value
        made = WriteOnlyCell(page, value)
        made.number_format = _FORMATS[kind]
        return made

    for at, column in enumerate(columns):
        longest = max([len(column.header), *(len(_as_text(row[at])) for row in head)])
        margin = 8 if column.kind is Kind.MONEY else 4  # for the filter's button, and marks
        page.column_dimensions[utils.get_column_letter(at + 1)].width = min(
            longest + margin, _WIDEST
        )
    page.freeze_panes = "A2"
    headers = [cell(_printable(column.header), Kind.TEXT) for column in columns]
    for header in headers:
        header.font = styles.Font(name="Calibri", size=11, bold=True)
    page.append(headers)
    last_row = 1
    for row in chain(head, rest):
        page.append([cell(value, column.kind) for value, column in zip(row, columns, strict=True)])
        last_row += 1
    page.auto_filter.ref = f"A1:{utils.get_column_letter(len(columns))}{last_row}"


def _keep_as_text(cell: Any) -> Any:
    cell.data_type = "s"  # openpyxl takes =1+1 for a formula, and #N/A for an error
    if _FORMULA.match(str(cell.value)):
        cell.quotePrefix = True  # so that editing the cell does not make it one
    return cell
