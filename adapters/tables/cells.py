"""The one pass through a table's rows, which keeps the cells that matter, by CUPS and column.

The columns take a few bytes a row, where a list of strings would take sixty.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from adapters.tables import cups, limits, qualities
from adapters.tables.columns import TimeColumns
from adapters.tables.findings import Findings
from adapters.tables.table import Row, Table, trim
from adapters.tables.times import stamps

_END = b"\xff"  # which UTF-8 never holds
_REMEMBERED = 1 << 16


_BATCH_ROWS = 8192
BROKEN = "?"  # the value of a row that was set aside whole, and is kept only for its time


class TextCodes(dict[str, int]):
    """Numbers the distinct cells of a column, and trims each once."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def __missing__(self, cell: str) -> int:
        code = self[cell] = len(self.texts)
        self.texts.append(trim(cell))
        return code


@dataclass(slots=True)
class CodedColumn:
    """Texts that recur, such as times: each is its place in a list that many columns share."""

    texts: list[str]
    codes: "array[int]" = field(default_factory=lambda: array("I"))

    def __iter__(self) -> Iterator[str]:
        return map(self.texts.__getitem__, self.codes)


@dataclass(slots=True)
class PackedColumn:
    """Texts that may all differ, such as figures."""

    data: bytearray = field(default_factory=bytearray)

    def __iter__(self) -> Iterator[str]:
        texts = bytes(self.data).split(_END)[:-1]
        return iter([text.decode("utf-8", "surrogatepass") for text in texts])

    def extend(self, texts: Iterable[str]) -> None:
        self.data += b"".join([text.encode("utf-8", "surrogatepass") + _END for text in texts])


def without_repeats(texts: Iterable[str]) -> Iterator[str]:
    """Leave out repeats, as far as a bounded memory of the texts can tell them."""
    seen: set[str] = set()
    for text in texts:
        if text not in seen:
            if len(seen) < _REMEMBERED:
                seen.add(text)
            yield text


@dataclass(frozen=True, slots=True)
class Layout:
    """Where a table holds what."""

    last_header_line: int
    times: list[TimeColumns]
    value: int | None
    qualities: Sequence[int]
    cups: int | None


@dataclass(slots=True)
class Cells:
    """One curve's cells, at about 25 bytes a row."""

    times: list[CodedColumn]
    qualities: CodedColumn
    lines: "array[int]" = field(default_factory=lambda: array("I"))
    values: PackedColumn = field(default_factory=PackedColumn)

    @classmethod
    def empty(cls, time_columns: int, times: TextCodes, marks: TextCodes) -> "Cells":
        return cls(
            [CodedColumn(times.texts) for _ in range(time_columns)], CodedColumn(marks.texts)
        )


class CellCollector:
    def __init__(self, table: Table, layout: Layout, findings: Findings) -> None:
        self._table = table
        self._layout = layout
        self._findings = findings
        self._remarks: list[int] = []
        self.times, self.qualities = TextCodes(), TextCodes()
        self.curves: dict[str | None, Cells] = {}

    def collect(self) -> None:
        layout, rows = self._layout, self._table.rows()
        width, first_time = len(self._table.header), layout.times[0][0]
        count = 0
        while batch := list(islice(rows, _BATCH_ROWS)):
            by_cups: dict[str, list[Row]] = defaultdict(list)
            for row in batch:
                cells = row[1]
                if (len(cells) == width and cells[first_time][:1].isdigit()) or self._is_data(*row):
                    by_cups["" if layout.cups is None else cells[layout.cups]].append(row)
            for cell, found in by_cups.items():
                self._keep(cups.normalise(trim(cell)) or None, found)
                count += len(found)
            limits.require_room(readings=count, cups=len(self.curves), times=len(self.times))
        self._findings.warn_of_remarks(self._remarks)

    def _keep(self, code: str | None, rows: list[Row]) -> None:
        layout = self._layout
        if code not in self.curves:
            self.curves[code] = Cells.empty(len(layout.times), self.times, self.qualities)
        curve = self.curves[code]
        curve.lines.extend([line for line, _ in rows])
        if len(curve.lines) > limits.MAX_READINGS_OF_ONE:
            limits.require_room(of_one=len(curve.lines))
        for column, (date, *clock) in zip(curve.times, layout.times, strict=True):
            if len(clock) > 1:
                named = (f"{trim(cells[clock[0]])}Q{trim(cells[clock[1]])}" for _, cells in rows)
                texts = [_join(c[date], name) for (_, c), name in zip(rows, named, strict=True)]
            elif clock:
                texts = [_join(cells[date], cells[clock[0]]) for _, cells in rows]
            else:
                texts = [cells[date] for _, cells in rows]
            column.codes.extend(map(self.times.__getitem__, texts))
        at, marks = layout.value, layout.qualities
        curve.values.extend([""] * len(rows) if at is None else [trim(c[at]) for _, c in rows])
        if len(marks) == 1:
            texts = [cells[marks[0]] for _, cells in rows]
        elif marks:
            found = (filter(None, (trim(cells[at]) for at in marks)) for _, cells in rows)
            texts = list(map(qualities.JOINER.join, found))
        else:
            texts = [""] * len(rows)
        curve.qualities.codes.extend(map(self.qualities.__getitem__, texts))

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Say whether an irregular row is data all the same, and if so pad it to full width."""
        table, layout = self._table, self._layout
        if line <= layout.last_header_line:
            return False
        texts = [text for text in map(trim, cells) if text]
        if table.is_remark(texts, may_say_total=texts):
            self._remarks.append(line)
            return False
        width, is_broken = len(table.header), True
        if len(cells) <= max(layout.value or 0, *map(max, layout.times)):
            self._findings.set_aside_whole(line, "files.too_short", count=len(cells), width=width)
        elif table.overflows(cells):
            self._findings.set_aside_whole(line, table.overflow_message())
        else:
            is_broken = False
        cells += [""] * (width - len(cells))
        if not is_broken:
            return True
        if layout.value is None or (
            layout.cups is not None and not cups.is_shaped(cells[layout.cups])
        ):
            return False
        cells[layout.value] = BROKEN
        return bool(stamps.split(trim(cells[layout.times[0][0]])))


def _join(date: str, time_of_day: str) -> str:
    """Put a date and a time of day together, dropping the 00:00 that a date may carry."""
    date = trim(date)
    if ":" in date and (parts := stamps.split(date)):
        date = parts[0]
    return f"{date} {trim(time_of_day) or '?'}"
