"""From bytes to the rows of a table: its encoding and separator or its sheet, and its header."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import IO, Any

from adapters.tables import headers
from adapters.tables.findings import How, quote, quoted_list, refusal
from adapters.tables.limits import MAX_LINE_CHARACTERS
from adapters.tables.times import stamps
from adapters.tables.workbook import MAX_UNPACKED_BYTES, Workbook, is_workbook
from adapters.text import encoding_of
from gateway.core.errors import InvalidError, TooLargeError
from gateway.core.messages import Message

Content = bytes | IO[bytes]  # a large text stays on disk
Row = tuple[int, list[str]]  # the line on which it starts, and its cells
Score = Callable[[list[str]], int]  # how much a row looks like the header; 0 if not at all

_SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}
_HEAD_ROWS = 50  # how far down a header may be
_SURE_SCORE = 2  # a sheet of notes may well have one of a header's words
_CHUNK_BYTES = 1 << 20
_HEAD_BYTES = 4096
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0e-\x19\x1b-\x1f]")  # those that no text holds
_PADDING = " \t\xa0\u200b\u202f\ufeff\x00\x0c\x1a"
_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument"
_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"%PDF": "pdf",
}
_OPENINGS = {"<": "xml", "{": "json", "[{": "json", "[\n": "json", "[\r": "json"}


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
        """Yield the rows below the header that are not empty. Cells keep their padding."""
        width = len(self.header)
        for line, cells in _rows(self.data, self.encoding, self.separator):
            if line > self.header_line:
                if self.separator in cells[0]:
                    yield line, _unwrapped(cells, self.separator, width)
                else:
                    yield line, cells

    def titles(self) -> list[str]:
        """Return the cells above the header that are not blank."""
        rows = _rows(self.data, self.encoding, self.separator)
        above = takewhile(lambda row: row[0] < self.header_line, rows)
        return [text for _, cells in above for text in map(trim, cells) if text]

    def refusal(
        self, code: str, message: Message | None = None, /, **arguments: Any
    ) -> InvalidError:
        """Return the refusal of the table for a cause that is in its header."""
        return refusal(code, message, line=self.header_line, **arguments)

    def overflows(self, cells: list[str]) -> bool:
        """Say whether a row has text beyond the last header, so its cells may be displaced."""
        return any(map(trim, cells[len(self.header) :]))

    def overflow_message(self) -> Message:
        width = len(self.header)
        if self.sheet:
            return Message("files.overflow_sheet", width=width)
        if self.separator == ",":
            return Message("files.overflow_commas", width=width)
        return Message("files.overflow", width=width)

    def is_remark(self, texts: list[str], may_say_total: Iterable[str]) -> bool:
        """Say whether a row of a table of times is a total, a note or the header again."""
        if any(map(stamps.split, texts)):
            return headers.is_note(texts[:1]) and texts[0].startswith("#")
        return (
            headers.is_note(texts)
            or texts == [name for name in self.header if name]
            or any(headers.has(text, headers.TOTAL) for text in may_say_total)
        )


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
        advice = Message("files.header_in_cells")
    else:
        table = _in_text(data, _table_encoding(data), _SEPARATORS, score)
        advice = Message("files.header_separated")
    if table is None:
        raise refusal("no_header.in_table", rows=_HEAD_ROWS, example=example, advice=advice)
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
        raise refusal("several_sheets", sheets=quoted_list(sheets), option="sheet")
    table = _in_rows(book.rows(sheets[0]), score) if sheets else None
    return table and replace(table, sheet=sheets[0], counts_from_1904=book.counts_from_1904)


def _called(book: Workbook, wanted: str) -> list[str]:
    if found := [name for name in book.sheets if name.strip().lower() == wanted.lower()]:
        return found[:1]
    raise refusal("unknown_sheet", wanted=quote(wanted), sheets=quoted_list(book.sheets))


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
            raise TooLargeError("file_too_large.sheet_text", mib=MAX_UNPACKED_BYTES >> 20)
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
        raise refusal("unreadable_file.quotation_mark", line=line) from None
    finally:
        text.close()


def _first_lines(file: IO[bytes]) -> bytes:
    """Return about the first MiB of a file on disk, cut between two characters."""
    with _open(file) as stream:
        start = stream.read(_CHUNK_BYTES) + stream.readline(MAX_LINE_CHARACTERS)
    return start[: len(start) // 2 * 2]  # a line feed may be half of a UTF-16 character


def _table_encoding(data: Content) -> str:
    """Return the encoding of a text table. Refuse an empty file, or one of another kind."""
    start = data if isinstance(data, bytes) else _first_lines(data)
    encoding = encoding_of(start)
    head, has_more = start[:_HEAD_BYTES], len(start) > _HEAD_BYTES
    text = head.decode(encoding, "replace").rstrip("\0")
    kinds = [kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)]
    kinds += [kind for mark, kind in _OPENINGS.items() if text.lstrip().startswith(mark)]
    if head.startswith(b"PK") and _OPEN_DOCUMENT in head:
        kinds = ["ods"]
    if kinds or len(_CONTROLS.findall(text)) > len(text) * 0.02:
        kind = Message(f"files.kind.{kinds[0] if kinds else 'binary'}")
        raise refusal("unreadable_file.not_a_table", kind=kind)
    if not has_more and not text.strip(_PADDING + "\r\n"):
        raise refusal("empty_file.no_text")
    return encoding
