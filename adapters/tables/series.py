"""A table of values over time. Meter files, programmes and stress hours are all read by this."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from typing import Generic, TypeVar

from adapters.tables import cups
from adapters.tables.cells import CellCollector, Cells, CodedColumn, Layout, without_repeats
from adapters.tables.columns import Columns, header_score
from adapters.tables.findings import Findings, How, quote, refusal, refuse_faults
from adapters.tables.numbers import AmbiguousNumberError, decimal_mark, parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span, period_of, refuse_overlaps
from adapters.tables.table import Content, Table, open_table
from adapters.tables.times import period_columns, stamps
from adapters.tables.times.timeline import Timeline
from adapters.tables.units import UNITS
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, require_aligned

_PLAIN_HEADERS = ("start,end", "start,end,kw", "start,end,kwh", "start,end,kwh,quality")
_DAY_ROWS_SCORE = 1000  # above any other header's

# A row whose period is known: its span, its line, and its value and quality, still as text.
Entry = tuple[Span, int, str, str]
T = TypeVar("T")


def find_table(data: Content, plain_value: str, options: ReadOptions) -> Table:
    """Find a table that has a row for each period, or one for each day."""

    def score(cells: list[str]) -> int:
        return _DAY_ROWS_SCORE if period_columns.is_header(cells) else header_score(cells)

    return open_table(data, score, f"start,end,{plain_value}", options.sheet)


def chosen_cups(
    found: dict[str | None, T], table: Table, options: ReadOptions, findings: Findings
) -> dict[str | None, T]:
    """Keep the curves that the options ask for. One with no CUPS takes the titles' or theirs."""
    if list(found) == [None]:
        found = {cups.in_titles(table.titles()): found[None]}
    named = [code for code in found if code]
    if options.cups and found:
        wanted = cups.normalise(options.cups)
        if named and wanted not in named:
            raise cups.not_in_file(wanted, named)
        found = {wanted: found[wanted if named else None]}
    cups.warn_if_wrong(found, findings)
    return found


class Series:
    """A table with a row for each period. Its dates' and numbers' form is judged on all rows."""

    def __init__(self, table: Table, options: ReadOptions, plain_value: str | None) -> None:
        """Read a table whose values the plain file heads `plain_value`, or that has none.

        If it is not a unit of energy or power, the values are prices.
        """
        is_plain = table.sheet is None and ",".join(table.header) in _PLAIN_HEADERS
        self._options = options
        self.findings = Findings({"format": "plain" if is_plain else "table", **table.how})
        self._padding = " \xa0" if plain_value in UNITS else " \xa0€"
        self.time_names: list[str] = []
        self.value_name, self.value_heading, self.unit = "", "", UNITS["kwh"]

        collector = CellCollector(
            table, self._layout(Columns.of(table), plain_value), self.findings
        )
        collector.collect()
        self.qualities = set(collector.qualities.texts)
        collector.times.clear()  # its texts stay
        values = [curve.values for curve in collector.curves.values()]
        self._curves = chosen_cups(self._named(collector.curves), table, options, self.findings)
        self.row_count = sum(len(curve.lines) for curve in self._curves.values())
        self._mark = self._decimal_mark(without_repeats(chain(*values)), table)
        times = self._split_ranges(collector.times.texts)
        self._timeline = Timeline(self.time_names, times, options, self.findings, table.titles())
        self.zone = self._timeline.zone

    def curves(self) -> Iterator[tuple[str | None, list[Entry]]]:
        """Yield each CUPS with its entries in order of time, and let go of its cells."""
        needs_two_rows = len(self.time_names) == 1 and not self._options.interval_minutes
        is_bulk = any(len(cells.lines) > 1 for cells in self._curves.values())
        for code in list(self._curves):
            cells = self._curves.pop(code)
            if needs_two_rows and is_bulk and len(cells.lines) == 1:
                self.findings.set_aside(cells.lines[0], "files.single_row", cups=quote(code or ""))
                continue
            yield code, self._entries(cells)

    def _entries(self, cells: Cells) -> list[Entry]:
        spans = self._timeline.spans(list(cells.lines), cells.times)
        rows = zip(cells.lines, cells.values, cells.qualities, strict=True)
        entries = [(spans.pop(n), n, value, how) for n, value, how in rows if n in spans]
        entries.sort()
        return entries

    def number(self, text: str) -> Decimal:
        """Read a value, in the file's unit. Raises CellError saying why not."""
        return parse_number(self._without_unit(text), self._mark)

    def _without_unit(self, text: str) -> str:
        return text.removesuffix(self.unit.name).strip(self._padding) or text

    def _layout(self, columns: Columns, plain_value: str | None) -> Layout:
        times = columns.times()
        taken = {at for time in times for at in time}
        code, quality, value = columns.cups(), columns.quality(taken), None
        marks = [] if quality is None else [quality]
        self.time_names = [columns.name(*time) for time in times]
        how = self.findings.how
        how.update(time_columns=", ".join(self.time_names), label=None)
        if plain_value:
            taken |= {at for at in (code, quality) if at is not None}
            value = columns.value(self._options, taken, plain_value)
            how["column"] = self.value_name = columns.name(value)
            if plain_value == "kwh":
                marks += columns.with_quality_words({*taken, value}, times[0][0])
            if plain_value in UNITS:
                self.unit = columns.unit(value, self._options, self.findings)
                how["unit"] = self.unit.name
            else:
                self.unit, self.value_heading = columns.price_unit(value), columns.heading(value)
        how["quality_column"] = columns.name(*marks) or None
        last_header_line = columns.units[0] if columns.units else columns.table.header_line
        return Layout(last_header_line, times, value, marks, code)

    def _named(self, curves: dict[str | None, Cells]) -> dict[str | None, Cells]:
        if len(curves) > 1 and None in curves:
            for line in curves.pop(None).lines:
                self.findings.set_aside(line, "files.cups_blank")
        return curves

    def _decimal_mark(self, values: Iterable[str], table: Table) -> str:
        is_plain = table.separator == "," and {"start", "end"} <= set(table.header)
        try:
            texts = map(self._without_unit, values)
            mark = self._options.decimal or decimal_mark(texts, is_plain=is_plain)
        except AmbiguousNumberError as doubt:
            lines = (
                line
                for curve in self._curves.values()
                for line, value in zip(curve.lines, curve.values, strict=True)
                if self._without_unit(value) == doubt.text
            )
            raise doubt.refusal(next(lines, None)) from None
        self.findings.how["decimal"] = mark
        return mark

    def _split_ranges(self, texts: list[str]) -> list[str]:
        """Turn a single column of ranges into a start and an end. Return the times then in use."""
        if len(self.time_names) > 1 or not stamps.are_ranges(texts):
            return texts
        both = list(map(stamps.both_ends, texts))
        edges = [[pair[at] for pair in both] for at in (0, 1)]
        for curve in self._curves.values():
            curve.times = [CodedColumn(edge, curve.times[0].codes) for edge in edges]
        self.time_names *= 2
        return [text for pair in both for text in pair]


@dataclass(frozen=True, slots=True)
class HourlyFile(Generic[T]):
    periods: list[T]  # by time
    warnings: list[Message]
    how: How


def require_whole_hours(findings: Findings, rows: list[tuple[Span, int]], refused: Message) -> None:
    """Refuse a file unless its rows, in order of time, are all good, whole and distinct hours."""
    for span, line in rows:
        try:
            require_aligned(period_of(span), HOUR)
        except InvalidError as error:
            findings.set_aside(line, error.message)
    refuse_faults("bad_rows", refused, findings.bad_rows)
    refuse_overlaps(rows, refused)
    if not rows:
        raise refusal("empty_file.no_periods")
