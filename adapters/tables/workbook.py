"""From an xlsx workbook to rows of text, as a table in a text file would hold them."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import repeat
from typing import Any

from adapters.tables.findings import refusal
from adapters.tables.numbers import CELL_POINT, NO_RESULT
from gateway.core.errors import InvalidError, RelevoError, TooLargeError

MAX_UNPACKED_BYTES = 128 << 20
MAX_PART_BYTES = 16 << 20  # of the parts that are not streamed, such as the styles
MAX_PARTS = 10_000
MAX_ROWS = 1 << 20  # Excel's own limit
MAX_CELLS = 10_000_000  # of a sheet, with the blank ones to the left of a value

_ZIP = b"PK\x03\x04"
_MAIN_PART = "xl/workbook.xml"
_STREAMED = ("xl/worksheets/", "xl/sharedStrings", "xl/calcChain", "xl/pivotCache/", "xl/media/")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb"fullCalcOnLoad=.(?:1|true)")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].')  # in a number format
_LAST_TIME_ONLY_YEAR = 1904  # a time of 24:00 or more shows as a date just after the epoch


def is_workbook(data: bytes) -> bool:
    """Tell an xlsx workbook from any other zip archive."""
    if not data.startswith(_ZIP) or _MAIN_PART.encode() not in data:
        return False
    try:
        with _damage_is_refused(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _MAIN_PART in archive.namelist()
    except InvalidError:
        return True  # a damaged one, which Workbook will say


class Workbook:
    """The values that a workbook was saved with. Formulas are never worked out."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        with _damage_is_refused(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            _require_within_limits(archive.infolist())
            # A program that cannot calculate asks Excel to, and may store 0 in the meantime.
            self._trusts_zeros = not _NEVER_CALCULATED.search(archive.read(_MAIN_PART))
            sheets = [name for name in archive.namelist() if name.startswith(_STREAMED[0])]
            has_formulas = any(_FORMULA.search(archive.read(name)) for name in sheets)
            self._values = self._load(values=True)
            self._formulas = self._load(values=False) if has_formulas else None
        self.counts_from_1904: bool = self._values.epoch.year == 1904
        self.sheets: list[str] = [sheet.title for sheet in self._values.worksheets]
        self.visible: list[str] = [
            sheet.title for sheet in self._values.worksheets if sheet.sheet_state == "visible"
        ]

    def rows(self, sheet: str) -> Iterator[list[str]]:
        """Yield every row from the first, the empty ones too."""
        with _damage_is_refused():
            sources = _cells(self._formulas, sheet) if self._formulas else repeat(())
            pairs = zip(_cells(self._values, sheet), sources, strict=False)
            size = 0
            for number, (cells, source) in enumerate(pairs, 1):
                size += len(cells)
                if size > MAX_CELLS or number > MAX_ROWS:
                    raise TooLargeError("file_too_large.sheet_cells", most=MAX_CELLS)
                texts = ["" if cell.value is None else _text(cell) for cell in cells]
                for at, written in enumerate(source):
                    if written.data_type == "f" and self._lacks_result(cells[at]):
                        texts[at] = NO_RESULT
                yield texts

    def _lacks_result(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type != "str")  # or else its result is the empty text
        return cell.value == 0 and not self._trusts_zeros

    def _load(self, *, values: bool) -> Any:
        import openpyxl  # noqa: PLC0415 - slow to import, and most files are text

        with warnings.catch_warnings(action="ignore"):  # of features that it would not save
            return openpyxl.load_workbook(
                io.BytesIO(self._data), read_only=True, data_only=values, keep_links=False
            )


def _cells(book: Any, name: str) -> Iterable[tuple[Any, ...]]:
    sheet = book[name]
    sheet.reset_dimensions()  # some programs state too small a size, which would drop rows
    rows: Iterable[tuple[Any, ...]] = sheet.iter_rows()
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, str | bool):
        return " ".join(str(value).splitlines())  # so that a row's line is its number
    if isinstance(value, int | float):
        shown_as = cell.number_format
        if "%" in shown_as and "%" in _LITERALS.sub("", shown_as):
            return _number(value * 100) + "%"
        if isinstance(value, int) and not shown_as.strip("0"):
            return str(value).zfill(len(shown_as))  # a code such as 007
        return _number(value)
    return _moment(value, cell.parent.parent.epoch)


def _number(value: float) -> str:
    """Write a number to Excel's 15 digits: any more are the noise of binary fractions."""
    if isinstance(value, int):
        return str(value)
    return f"{Decimal(f'{value:.15g}'):f}".replace(".", CELL_POINT)


def _moment(value: date | time | timedelta, epoch: datetime) -> str:
    """Write to the nearest second, since a series filled down drifts by milliseconds."""
    if isinstance(value, time):
        value = datetime.combine(epoch, value) - epoch
    elif isinstance(value, datetime) and value.year <= _LAST_TIME_ONLY_YEAR:
        value = value - epoch - timedelta(days=epoch.year < 1900)  # Excel's 1900 is a leap year
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds").removesuffix(":00")
    return value.isoformat()


def _require_within_limits(parts: list[zipfile.ZipInfo]) -> None:
    """Refuse a workbook by its parts' stated sizes, beyond which zipfile never reads."""
    if len(parts) > MAX_PARTS:
        raise TooLargeError("file_too_large.workbook_parts", most=MAX_PARTS)
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise TooLargeError("file_too_large.workbook_unpacked", mib=MAX_UNPACKED_BYTES >> 20)
    for part in parts:
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise zipfile.BadZipFile(part.filename)
        if part.file_size > MAX_PART_BYTES and not part.filename.startswith(_STREAMED):
            raise TooLargeError("file_too_large.workbook_extras", mib=MAX_PART_BYTES >> 20)


@contextmanager
def _damage_is_refused() -> Iterator[None]:
    try:
        yield
    except (RelevoError, MemoryError):
        raise
    except Exception:  # noqa: BLE001 - openpyxl lets through whatever a damaged part provokes
        raise refusal("unreadable_file.workbook_damaged") from None
