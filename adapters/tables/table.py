"""From bytes to the rows of a table: its encoding and separator or its sheet, and its header."""

import codecs
import csv
import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import IO, Any

from adapters.tables.findings import How, listed, quote, refusal
from adapters.tables.limits import MAX_LINE_CHARACTERS
from adapters.tables.workbook import MAX_UNPACKED_BYTES, Workbook, is_workbook, too_large
from gateway.core.errors import InvalidError

Content = bytes | IO[bytes]  # a large text stays on disk
Row = tuple[int, list[str]]  # the line on which it starts, and its cells
Score = Callable[[list[str]], int]  # how much a row looks like the header; 0 if not at all

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_HEAD_ROWS = 50  # how far down a header may be
_SURE_SCORE = 2  # a sheet of notes may well have one of a header's words
_CHUNK_BYTES = 1 << 20
_TEXT_CONTROLS = b"\t\n\r\x0c\x1a"
_BINARY_BYTES = bytes(byte for byte in range(32) if byte not in _TEXT_CONTROLS)
_PADDING = " \t\xa0\u200b\u202f\ufeff\x00\x0c\x1a"
_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls) or one with a password",
    b"\x1f\x8b": "a gzip archive",
    b"BZh": "a bzip2 archive",
    b"%PDF": "a PDF document",
    b"<": "XML or HTML",
    b"{": "JSON",
    b"[{": "JSON",
    b"[\n": "JSON",
    b"[\r": "JSON",
}


@dataclass(frozen=True, slots=True)
class Table:
    """A table whose rows are decoded as they are asked for, so that none is held twice."""

    data: Content
    encoding: str
    separator: str
    header_line: int
    header: list[str]
    sheet: str | None = None  # of a workbook, which `data` then holds as text, a row to a line
    counts_from_1904: bool = False

    @property
    def how(self) -> How:
        if self.sheet is not None:
            return {"sheet": self.sheet, "header_line": self.header_line}
        return {
            "encoding": self.encoding.removesuffix("-sig"),
            "separator": _SEPARATORS[self.separator],
            "header_line": self.header_line,
        }

    def rows(self) -> Iterator[Row]:
        """Give the rows below the header that are not empty. Cells keep their padding."""
        width = len(self.header)
        for line, cells in _rows(self.data, self.encoding, self.separator):
            if line > self.header_line:
                if self.separator in cells[0]:
                    yield line, _unwrapped(cells, self.separator, width)
                else:
                    yield line, cells

    def titles(self) -> list[str]:
        """Give the cells above the header that are not blank."""
        rows = _rows(self.data, self.encoding, self.separator)
        above = takewhile(lambda row: row[0] < self.header_line, rows)
        return [text for _, cells in above for text in map(trim, cells) if text]

    def overflows(self, cells: list[str]) -> bool:
        """Say whether a row has text beyond the last header, so its cells may be displaced."""
        return any(map(trim, cells[len(self.header) :]))

    def overflow_detail(self) -> str:
        advice = "Give them a header" if self.sheet else "Quote any cell that holds the separator"
        if self.separator == ",":
            advice += ", such as a number with a decimal comma"
        return f"The row has more cells than the header's {len(self.header)}. {advice}."


def trim(cell: str) -> str:
    """Take off padding, and the marks with which spreadsheets keep a cell as text."""
    cell = cell.strip(_PADDING)
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")


def open_table(data: Content, score: Score, example: str, sheet: str | None = None) -> Table:
    """Find the table in a text file or a workbook, where `sheet` may name its sheet.

    Its header is the row near the top with the highest `score`.
    """
    if isinstance(data, bytes) and is_workbook(data):
        table = _in_workbook(Workbook(data), score, sheet)
        advice = "each in its own cell"
    else:
        table = _in_text(data, _encoding(data), _SEPARATORS, score)
        advice = "separated by commas, semicolons or tabs"
    if table is None:
        raise refusal(
            "no_header",
            f"No header row was found in the first {_HEAD_ROWS} rows. Name the columns above the "
            f"data, like {example}, {advice}.",
        )
    return table


def _in_text(data: Content, encoding: str, separators: Iterable[str], score: Score) -> Table | None:
    best: tuple[int, int] = (0, 0)
    table = None
    for separator in separators:
        # A quote that is wrong for one separator may be right for another.
        with suppress(InvalidError):
            for line, cells in islice(_rows(data, encoding, separator), _HEAD_ROWS):
                names = [trim(cell) for cell in _unwrapped(cells, separator, 2)]
                while names and not names[-1]:
                    names.pop()
                rank = (score(names), len(names))
                if rank[0] and sum(map(bool, names)) > 1 and rank > best:
                    best, table = rank, Table(data, encoding, separator, line, names)
    return table


def _unwrapped(cells: list[str], separator: str, width: int) -> list[str]:
    """Split a row that a spreadsheet set to another separator has saved as one quoted cell."""
    if separator in cells[0] and not any(cells[1:]):
        with suppress(csv.Error):
            inner = next(csv.reader(cells[:1], delimiter=separator, skipinitialspace=True))
            if len(inner) >= width and any(map(trim, inner)):
                return inner
    return cells


def _in_workbook(book: Workbook, score: Score, wanted: str | None) -> Table | None:
    sheets = _called(book, wanted) if wanted else book.visible
    if len(sheets) > 1:
        heads = {
            name: _in_rows(islice(filter(any, book.rows(name)), _HEAD_ROWS), score)
            for name in sheets
        }
        scores = {name: score(head.header) for name, head in heads.items() if head}
        sheets = [name for name in scores if scores[name] >= _SURE_SCORE] or list(scores)
    if len(sheets) > 1:
        raise refusal(
            "several_sheets",
            "Several sheets could hold the table. Set the sheet option to one of "
            f"{listed([quote(name) for name in sheets])}.",
            option="sheet",
        )
    table = _in_rows(book.rows(sheets[0]), score) if sheets else None
    return table and replace(table, sheet=sheets[0], counts_from_1904=book.counts_from_1904)


def _called(book: Workbook, wanted: str) -> list[str]:
    if found := [name for name in book.sheets if name.strip().lower() == wanted.lower()]:
        return found[:1]
    raise refusal(
        "unknown_sheet",
        f"The workbook has no sheet called {quote(wanted)}. Set the sheet option to one of "
        f"{listed([quote(name) for name in book.sheets])}.",
        option="sheet",
    )


def _in_rows(rows: Iterable[list[str]], score: Score) -> Table | None:
    """Keep a sheet as text, which takes far less memory than its cells."""
    data = io.BytesIO()
    text = io.TextIOWrapper(data, "utf-8", errors="replace", newline="", write_through=True)
    writer = csv.writer(text, delimiter=";")
    width = 0
    for cells in rows:
        width = max(width, len(cells))  # a sheet does not store the blanks that end a row
        writer.writerow(cells and cells + [""] * (width - len(cells)))
        if data.tell() > MAX_UNPACKED_BYTES:  # one long shared text may fill every cell
            raise too_large(f"has a sheet of over {MAX_UNPACKED_BYTES >> 20} MiB of text")
    return _in_text(data.getvalue(), "utf-8", ";", score)


class _Cursor(io.RawIOBase):
    """Reads a file from its start, beside other readers of it, and leaves it open."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._at)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


def _open(data: Content) -> IO[bytes]:
    if isinstance(data, bytes):
        return io.BytesIO(data)
    return io.BufferedReader(_Cursor(data), _CHUNK_BYTES)


def _lines(text: IO[str]) -> Iterator[str]:
    while line := text.readline(MAX_LINE_CHARACTERS):
        if len(line) == MAX_LINE_CHARACTERS:
            raise csv.Error
        yield line


def _rows(data: Content, encoding: str, separator: str) -> Iterator[Row]:
    text = io.TextIOWrapper(_open(data), encoding, errors="replace", newline="")
    # Strict, or a stray quote would swallow the rest of the file in silence.
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if cells and (cells[0][:1].isalnum() or any(map(trim, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise refusal(
            "unreadable_file",
            "A quotation mark is out of place or never closed, or a cell or line is far too long. "
            "Correct the line, or save the table again as CSV.",
            line=line,
        ) from None
    finally:
        text.close()


def _encoding(data: Content) -> str:
    with _open(data) as stream:
        head, has_more = stream.read(4096), bool(stream.read(1))
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head[1::2].count(0) > len(head) * 0.4 and 0 not in head[::2]:
        encoding = "utf-16-le"
    elif head[::2].count(0) > len(head) * 0.4 and 0 not in head[1::2]:
        encoding = "utf-16-be"
    else:
        _require_text(head)
        encoding = (
            "utf-8-sig" if head.startswith(codecs.BOM_UTF8) or _is_utf8(data) else "windows-1252"
        )
    if not has_more and not head.decode(encoding, "replace").strip(_PADDING + "\r\n"):
        raise refusal("empty_file", "The file is empty. Give a table with a header and rows.")
    return encoding


def _require_text(head: bytes) -> None:
    opening = head.removeprefix(codecs.BOM_UTF8).lstrip()
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if opening.startswith(mark)), None)
    if head.startswith(b"PK") and _OPEN_DOCUMENT in head:
        kind = "an OpenDocument spreadsheet (.ods)"
    text = head.rstrip(b"\x00")
    if kind is None and len(text.translate(None, _BINARY_BYTES)) < len(text) * 0.98:
        kind = "binary data"
    if kind:
        raise refusal(
            "unreadable_file",
            f"The file seems to be {kind}, not a text table. Save it as CSV or xlsx.",
        )


def _is_utf8(data: Content) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with _open(data) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                decoder.decode(chunk)
    except UnicodeDecodeError:
        return False
    return True
