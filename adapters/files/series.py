"""A table of values over time. Meter files, programmes and stress hours are all read by this."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from adapters.files import cups, headers, ranges, stamps
from adapters.files.columns import Columns, TimeColumns, header_score
from adapters.files.findings import Findings, listed, on_lines, quote, refusal
from adapters.files.numbers import AmbiguousNumberError, decimal_mark, parse_number
from adapters.files.options import ReadOptions
from adapters.files.table import open_table, trim
from adapters.files.timeline import Timeline
from adapters.files.units import UNITS
from gateway.rules.periods import Period

_PLAIN_HEADERS = ("start,end", "start,end,kw", "start,end,kwh", "start,end,kwh,quality")


class Entry(NamedTuple):
    """A row whose period is known. Its other cells are still text."""

    line: int
    period: Period
    value: str
    quality: str


@dataclass(slots=True)
class _Cells:
    """One curve's cells, by column. Equal texts are one object, so a row costs a few words."""

    times: list[list[str]]
    lines: "array[int]" = field(default_factory=lambda: array("L"))
    values: list[str] = field(default_factory=list)
    qualities: list[str] = field(default_factory=list)


class _Trimmed(dict[str, str]):
    """The distinct cells of a column, each trimmed once, and without the unit after a number."""

    def __init__(self, suffix: str = "") -> None:
        self._suffix = suffix

    def __missing__(self, cell: str) -> str:
        text = trim(cell)
        text = self[cell] = trim(text.removesuffix(self._suffix)) or text if self._suffix else text
        return text


class Series:
    """Goes through the file once. How its dates and numbers are written is judged on all rows."""

    def __init__(self, data: bytes, options: ReadOptions, plain_value: str | None) -> None:
        """`plain_value` heads the values in the plain file; None where there are only periods."""
        example = ",".join(filter(None, ("start", "end", plain_value)))
        self._options = options
        self._table = table = open_table(data, header_score, example)
        is_plain = ",".join(table.header) in _PLAIN_HEADERS
        self.findings = Findings({"format": "plain" if is_plain else "table", **table.how})
        self._find_columns(Columns.of(table), plain_value)
        self._curves: dict[str | None, _Cells] = {}
        self._time_texts, self._value_texts = _Trimmed(), _Trimmed(suffix=self.unit.name)
        self._collect()
        self._choose_curves()
        self._mark = self._decimal_mark()
        texts = self._split_ranges(list(self._time_texts.values()))
        self.timeline = Timeline(self.time_names, texts, options, self.findings)

    def curves(self) -> Iterator[tuple[str | None, list[Entry]]]:
        """Give each CUPS with its entries in order of time, and let go of its cells."""
        for code in list(self._curves):
            cells = self._curves.pop(code)
            periods = self.timeline.periods(cells.lines, cells.times)
            rows = zip(cells.lines, cells.values, cells.qualities, strict=True)
            entries = [Entry(n, periods[n], value, how) for n, value, how in rows if n in periods]
            entries.sort(key=lambda entry: entry.period.start)
            yield code, entries

    def number(self, text: str) -> Decimal:
        """Read a value, in the file's unit. Raises ValueError saying why not."""
        return parse_number(text, self._mark)

    def _find_columns(self, columns: Columns, plain_value: str | None) -> None:
        self._last_header_line = columns.units[0] if columns.units else self._table.header_line
        self._times: list[TimeColumns] = columns.times()
        self.time_names = [columns.name(*time) for time in self._times]
        taken = {at for time in self._times for at in time}
        self._cups = next(iter(columns.named(frozenset({"cups"}))), None)
        self._quality = columns.quality(taken)
        self._value = None
        self.value_name, self.unit = "", UNITS["kwh"]
        how = self.findings.how
        how["time_columns"] = ", ".join(self.time_names)
        if plain_value:
            taken |= {at for at in (self._cups, self._quality) if at is not None}
            self._value = columns.value(self._options, taken, energy=UNITS[plain_value].is_energy)
            self.value_name = columns.name(self._value)
            self.unit = columns.unit(self._value, self._options, self.findings)
            how.update(column=self.value_name, unit=self.unit.name)
        how["quality_column"] = None if self._quality is None else columns.name(self._quality)
        how["label"] = None

    def _collect(self) -> None:
        table, times, value, quality = self._table, self._times, self._value, self._quality
        time_texts, value_texts, other_texts = self._time_texts, self._value_texts, _Trimmed()
        width = len(table.header)
        needed = max(value or 0, *(at for time in times for at in time)) + 1
        by_cell: dict[str, _Cells] = {}
        remarks = []
        for line, cells in table.rows():
            if len(cells) != width or not cells[times[0][0]][:1].isdigit():
                if line <= self._last_header_line:
                    continue
                if self._is_remark(cells):
                    remarks.append(line)
                    continue
                if not self._fits(line, cells, needed):
                    continue
                cells.extend([""] * (width - len(cells)))
            code = "" if self._cups is None else cells[self._cups]
            curve = by_cell.get(code) or by_cell.setdefault(code, self._curve(code))
            curve.lines.append(line)
            for texts, time in zip(curve.times, times, strict=True):
                cell = cells[time[0]]
                texts.append(time_texts[_join(cell, cells[time[1]]) if len(time) > 1 else cell])
            curve.values.append("" if value is None else value_texts[cells[value]])
            curve.qualities.append("" if quality is None else other_texts[cells[quality]])
        if remarks:
            self.findings.warn(f"Totals, notes or headers were left out: {on_lines(remarks)}.")

    def _split_ranges(self, texts: list[str]) -> list[str]:
        """Turn a single column of ranges into a start and an end. Give the times then in use."""
        if len(self._times) > 1 or not ranges.are_ranges(texts):
            return texts
        ends = {text: ranges.both_ends(text) for text in texts}
        for curve in self._curves.values():
            curve.times = [[ends[text][at] for text in curve.times[0]] for at in (0, 1)]
        self.time_names *= 2
        return [text for both in ends.values() for text in both]

    def _curve(self, cell: str) -> _Cells:
        code = cups.normalise(trim(cell)) or None
        return self._curves.setdefault(code, _Cells([[] for _ in self._times]))

    def _is_remark(self, cells: list[str]) -> bool:
        """Say whether a row is a total, a note or the header again, rather than a bad row."""
        texts = [text for text in map(trim, cells) if text]
        if headers.is_note(texts) or texts == [name for name in self._table.header if name]:
            return True
        is_dated = any(stamps.split(text) for text in texts)
        return not is_dated and any(headers.has(text, headers.TOTAL) for text in texts)

    def _fits(self, line: int, cells: list[str], needed: int) -> bool:
        if len(cells) < needed:
            detail = f"The row has only {len(cells)} of the {len(self._table.header)} cells."
            self.findings.set_aside(line, detail)
        elif self._table.overflows(cells):
            self.findings.set_aside(line, self._table.overflow_detail())
        else:
            return True
        return False

    def _choose_curves(self) -> None:
        named = [code for code in self._curves if code]
        if named and None in self._curves:
            for line in self._curves.pop(None).lines:
                self.findings.set_aside(line, "The CUPS is blank, though other rows have one.")
        if self._options.cups and self._curves:
            wanted = cups.normalise(self._options.cups)
            if named and wanted not in named:
                raise refusal(
                    "cups_not_in_file",
                    f"The file has no rows for {quote(wanted)}. It holds "
                    f"{listed([quote(code) for code in named])}: check the file, and the cups "
                    "option.",
                    option="cups",
                )
            self._curves = {wanted: self._curves[wanted if named else None]}
        cups.warn_if_wrong([code for code in self._curves if code], self.findings)

    def _decimal_mark(self) -> str:
        try:
            mark = self._options.decimal or decimal_mark(
                self._value_texts.values(), self._table.separator
            )
        except AmbiguousNumberError as doubt:
            lines = (
                curve.lines[curve.values.index(doubt.text)]
                for curve in self._curves.values()
                if doubt.text in curve.values
            )
            raise refusal(
                "ambiguous_decimal",
                f"{doubt} Set the decimal option to point or comma.",
                line=min(lines, default=None),
                option="decimal",
            ) from None
        self.findings.how["decimal"] = mark
        return mark


def _join(date: str, time_of_day: str) -> str:
    """Put a date and a time of day together, dropping the 00:00 that a date may carry."""
    date, time_of_day = trim(date), trim(time_of_day)
    if ":" in date and (parts := stamps.split(date)):
        date = parts[0]
    return f"{date} {time_of_day or '?'}"
