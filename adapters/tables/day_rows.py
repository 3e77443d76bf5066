"""A table with one row for each day and one column for each period."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from adapters.tables import cups, headers, limits, qualities
from adapters.tables.cells import BROKEN
from adapters.tables.findings import (
    NO_USABLE_ROW,
    CellError,
    Findings,
    quote,
    refusal,
    refuse_faults,
)
from adapters.tables.numbers import AmbiguousNumberError, decimal_mark, parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.series import Entry, Series, chosen_cups
from adapters.tables.table import Row, Table, trim
from adapters.tables.times import period_columns, stamps
from adapters.tables.times.clock import Clock
from adapters.tables.times.dates import date_order, require_known_epoch, require_known_zone, zone_of
from adapters.tables.times.period_columns import PeriodColumns
from adapters.tables.units import UNITS, Unit, chosen_unit
from gateway.core.messages import Message

_QUANTITY = re.compile(r"\d ?[km]?w", re.IGNORECASE)  # 5 MW in a title is not the table's unit
_OTHER_FIGURES = headers.NOT_METERED | headers.CUMULATIVE | headers.TOTAL
_DELIVERED = headers.EXPORTED | headers.GENERATED


def series_of(table: Table, options: ReadOptions, plain_value: str) -> "Series | DayRows":
    """Read a table of values over time, in whichever of the two layouts it has."""
    layout = DayRows if period_columns.is_header(table.header) else Series
    return layout(table, options, plain_value)


class DayRows:
    """A table with a row for each day, read like a `Series`. A day's entries share its line."""

    def __init__(self, table: Table, options: ReadOptions, plain_value: str) -> None:
        self._table, self._options = table, options
        self.findings = Findings({"format": "day_rows", **table.how})
        self._periods = PeriodColumns.of(table.header, table.header_line, options.label)
        self._others = [at for at in range(len(table.header)) if at not in self._periods.columns]
        self._captions = table.titles()
        self._rows = self._data_rows()
        self._date = self._date_column()
        self._order = date_order({c[self._date] for _, c in self._rows}, options, self.findings)
        self.zone = zone_of(table.header[self._date], options)
        require_known_zone(table.header[self._date], self._captions, options, self.findings)
        self._clock = Clock(self.zone)
        self.value_name = f"{table.header[self._periods.columns[0]]}..."
        self.value_heading = " ".join([*self._captions, *table.header])
        if plain_value in UNITS:
            self.unit = self._stated_unit()
        else:
            self.unit = headers.unit_of(self.value_heading) or UNITS["mwh"]
        self._mark = self._decimal_mark()
        self._marks = [at for at in self._others if self._is_quality(at)]
        self.qualities = {cells[at] for _, cells in self._rows for at in self._marks}
        self.row_count = len(self._rows) * len(self._periods.columns)
        self.findings.how.update(
            time_columns=table.header[self._date] or f"column {self._date + 1}",
            timezone=str(self.zone),
            interval_minutes=self._periods.step // 60,
            unit=self.unit.name,
            decimal=self._mark,
        )

    def curves(self) -> Iterator[tuple[str | None, list[Entry]]]:
        """Yield each CUPS with its entries in order of time."""
        by_cups: dict[str | None, list[Row]] = defaultdict(list)
        for line, cells in self._rows:
            codes = (cups.normalise(cells[at]) for at in self._others if cups.is_shaped(cells[at]))
            by_cups[next(codes, None)].append((line, cells))
        for line, _ in by_cups.pop(None, ()) if len(by_cups) > 1 else ():
            self.findings.set_aside(line, "files.cups_blank")
        for code, rows in chosen_cups(by_cups, self._table, self._options, self.findings).items():
            limits.require_room(of_one=len(rows) * len(self._periods.columns))
            yield code, sorted(entry for row in rows for entry in self._entries(*row))

    def number(self, text: str) -> Decimal:
        """Read a value, in the file's unit. Raises CellError saying why not."""
        return parse_number(text, self._mark)

    def _entries(self, line: int, cells: list[str]) -> list[Entry]:
        try:
            midnight = self._midnight(cells[self._date])
            values = [self._value(line, at, cells) for at in range(len(cells))]
            skip = self._options.repeated_hour == "skip"
            placed = self._periods.place(line, midnight, self._clock, values, skip_repeat=skip)
        except CellError as error:
            self.findings.set_aside(line, error.message)
            return []
        texts = {start: BROKEN if values[at] == BROKEN else cells[at] for at, start in placed}
        quality = qualities.JOINER.join(filter(None, (cells[at] for at in self._marks)))
        return [
            ((start, start + self._periods.step), line, texts.get(start, ""), quality)
            for start in self._periods.starts(midnight, self._clock)
        ]

    def _midnight(self, text: str) -> int:
        day = stamps.parse_stamp(text, self._order)
        if day.wall % stamps.DAY:
            raise CellError("files.day_has_time", text=quote(text))
        if day.offset is not None and self._clock.wall(day.wall - day.offset) != day.wall:
            raise CellError("files.day_not_at_midnight", text=quote(text), zone=self.zone)
        return day.wall

    def _value(self, line: int, at: int, cells: list[str]) -> Decimal | str | None:
        if at in self._others or not cells[at]:
            return None
        try:
            return self.number(cells[at])
        except CellError as error:
            header = quote(self._table.header[at])
            self.findings.set_aside_whole(line, "files.under_header", header=header, error=error)
            return BROKEN

    def _is_quality(self, at: int) -> bool:
        name = self._table.header[at]
        is_named = headers.has(name, headers.QUALITY) or headers.key(name) in headers.QUALITY_KEYS
        return (is_named and not headers.unit_of(name)) or qualities.are_quality_words(
            {cells[at] for _, cells in self._rows}
        )

    def _data_rows(self) -> list[Row]:
        table, remarks = self._table, []
        rows: list[Row] = []
        for line, raw in table.rows():
            cells = [trim(cell) for cell in raw] + [""] * (len(table.header) - len(raw))
            texts = [text for text in cells if text]
            if not rows and headers.is_units_row(cells):
                self._captions += texts
            elif table.is_remark(texts, may_say_total=texts[:1]):
                remarks.append(line)
            elif table.overflows(cells):
                self.findings.set_aside(line, table.overflow_message())
            else:
                rows.append((line, list(map(sys.intern, cells[: len(table.header)]))))
                limits.require_room(readings=len(rows) * len(self._periods.columns))
        self.findings.warn_of_remarks(remarks)
        if not rows:
            refuse_faults("bad_rows", NO_USABLE_ROW, self.findings.bad_rows)
            raise refusal("empty_file.only_header")
        return rows

    def _date_column(self) -> int:
        header = self._table.header
        named = [at for at in self._others if headers.has(header[at], headers.DATE)]
        dated = [at for at in self._others if any(stamps.split(c[at]) for _, c in self._rows)]
        serial = [at for at in named if any(stamps.is_serial(c[at]) for _, c in self._rows)]
        found = [at for at in dated if at in named] or dated or serial
        if len(found) != 1:
            code = "no_time_column.several_dates" if found else "no_time_column.no_dates"
            raise self._table.refusal(code)
        require_known_epoch(self._table, found[0], [cells[found[0]] for _, cells in self._rows])
        return found[0]

    def _stated_unit(self) -> Unit:
        """Look in the periods' headers, then in a column of units, then around the table."""
        header = self._table.header
        cells = {cells[at].lower() for _, cells in self._rows for at in self._others}
        other_flow = headers.DRAWN if self._options.is_export else _DELIVERED
        only_draws = headers.has(self.value_heading, headers.DRAWN) and not headers.has(
            self.value_heading, _DELIVERED
        )
        if self._options.is_export and only_draws:
            raise refusal("unknown_column.only_consumption")
        captions = [
            text
            for text in (*self._captions, *(header[at] for at in self._others))
            if not (_QUANTITY.search(text) or headers.has(text, _OTHER_FIGURES | other_flow))
        ]
        stated = (
            {unit for at in self._periods.columns if (unit := headers.unit_of(header[at]))}
            | {UNITS[text] for text in cells if text in UNITS and len(text) > 1}
        ) or {unit for text in captions if (unit := headers.unit_of(text))}
        line = self._table.header_line
        if len(stated) > 1:
            names = sorted(unit.name for unit in stated)
            raise refusal("unknown_measure_unit.several", names=names, line=line)
        found = next(iter(stated), None)
        return chosen_unit(
            found, self._options.unit, Message("files.the_table"), line, self.findings
        )

    def _decimal_mark(self) -> str:
        texts = (cells[at] for _, cells in self._rows for at in self._periods.columns)
        try:
            return self._options.decimal or decimal_mark(texts)
        except AmbiguousNumberError as doubt:
            raise doubt.refusal(next(n for n, cells in self._rows if doubt.text in cells)) from None
