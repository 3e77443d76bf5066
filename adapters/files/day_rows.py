"""A programme with one row for each day and one column for each period."""

import re
from datetime import UTC
from decimal import Decimal

from adapters.files import headers, stamps
from adapters.files.clock import Clock
from adapters.files.dates import date_order, require_known_epoch
from adapters.files.findings import Findings, on_lines, quote, refusal
from adapters.files.numbers import AmbiguousNumberError, decimal_mark, parse_number
from adapters.files.options import ReadOptions
from adapters.files.period_columns import PeriodColumns, RepeatedHourError
from adapters.files.plan import Plan, ProgrammeFile
from adapters.files.table import Row, Table, trim
from adapters.files.units import UNITS, Unit, chosen_unit
from gateway.rules.periods import MADRID

_QUANTITY = re.compile(r"\d ?[km]?w", re.IGNORECASE)  # 5 MW in a title is not the table's unit
_OTHER_FIGURES = headers.NOT_CONSUMPTION | headers.TOTAL


class DayRows:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._findings = Findings({"format": "day_rows", **table.how})
        self._plan = Plan(self._findings)
        self._periods = PeriodColumns.of(table.header, table.header_line, options.label)
        self._others = [at for at in range(len(table.header)) if at not in self._periods.columns]
        self._captions = table.titles()
        self._rows = self._data_rows()
        self._date = self._date_column()
        self._order = date_order((c[self._date] for _, c in self._rows), options, self._findings)
        self._clock = self._zone_clock()
        self._unit = self._stated_unit()
        self._mark = self._decimal_mark()

    def read(self) -> ProgrammeFile:
        date_name = self._table.header[self._date] or f"column {self._date + 1}"
        for line, cells in self._rows:
            try:
                self._read_row(line, cells)
            except RepeatedHourError:
                raise refusal(
                    "ambiguous_hour",
                    "The day has 25 hours, and the row has values for only 24. Add the repeated "
                    "hour, or set the repeated_hour option to skip, which leaves it out.",
                    line=line,
                    option="repeated_hour",
                ) from None
            except ValueError as error:
                self._findings.set_aside(line, str(error))
        self._findings.how.update(
            time_columns=date_name,
            timezone=str(self._clock.zone),
            interval_minutes=self._periods.step // 60,
            unit=self._unit.name,
            decimal=self._mark,
        )
        return self._plan.finish("the periods' columns")

    def _read_row(self, line: int, cells: list[str]) -> None:
        day = stamps.parse_stamp(cells[self._date], self._order)
        if day.wall % stamps.DAY:
            raise ValueError(f"{quote(cells[self._date])} has a time of day. Give only the date.")
        if day.offset is not None and self._clock.wall(day.wall - day.offset) != day.wall:
            raise ValueError(
                f"{quote(cells[self._date])} is not midnight in {self._clock.zone}. Give only the "
                "date, or set the timezone option."
            )
        values: list[Decimal | None] = [None] * len(cells)
        for at in self._periods.columns:
            try:
                values[at] = parse_number(cells[at], self._mark) if cells[at] else None
            except ValueError as error:
                raise ValueError(f"Under {quote(self._table.header[at])}: {error}") from None
        skip = self._options.repeated_hour == "skip"
        placed = self._periods.place(day.wall, self._clock, values, skip_repeat=skip)
        if len(placed) < len(self._periods.starts(day.wall, self._clock)):
            self._plan.leave_blank(line)
        for at, start in placed:
            if (value := values[at]) is None:
                self._plan.leave_blank(line)
            else:
                self._plan.add((start, start + self._periods.step), line, value, self._unit)

    def _data_rows(self) -> list[Row]:
        table, remarks = self._table, []
        rows: list[Row] = []
        for line, raw in table.rows():
            cells = [trim(cell) for cell in raw] + [""] * (len(table.header) - len(raw))
            texts = [text for text in cells if text]
            if not rows and headers.is_units_row(cells):
                self._captions += texts
            elif self._is_remark(texts):
                remarks.append(line)
            elif table.overflows(cells):
                self._findings.set_aside(line, table.overflow_detail())
            else:
                rows.append((line, cells))
        if remarks:
            self._findings.warn(f"Totals, notes or headers were left out: {on_lines(remarks)}.")
        if not rows:
            self._plan.finish("the periods' columns")  # refuses, for the bad rows or for none
        return rows

    def _is_remark(self, texts: list[str]) -> bool:
        if any(map(stamps.split, texts)):
            return headers.is_note(texts[:1]) and texts[0].startswith("#")
        return (
            headers.is_note(texts)
            or texts == [name for name in self._table.header if name]
            or headers.has(texts[0], headers.TOTAL)
        )

    def _date_column(self) -> int:
        header = self._table.header
        named = [at for at in self._others if headers.has(header[at], headers.DATE)]
        dated = [at for at in self._others if any(stamps.split(c[at]) for _, c in self._rows)]
        serial = [at for at in named if any(stamps.is_serial(c[at]) for _, c in self._rows)]
        found = [at for at in dated if at in named] or dated or serial
        if len(found) != 1:
            raise refusal(
                "no_time_column",
                f"{'Several columns hold' if found else 'No column holds'} dates. Give each row "
                "its day in one column, headed date, like 2027-01-12.",
                line=self._table.header_line,
            )
        require_known_epoch(self._table, found[0], [cells[found[0]] for _, cells in self._rows])
        return found[0]

    def _zone_clock(self) -> Clock:
        if headers.has(self._table.header[self._date], headers.UNIVERSAL_TIME):
            return Clock(UTC)
        if not self._options.timezone:
            self._findings.warn(
                "Days were read as Europe/Madrid's. If they are not, set the timezone option."
            )
        return Clock(self._options.zone or MADRID)

    def _stated_unit(self) -> Unit:
        """Look in the periods' headers, then in a column of units, then around the table."""
        header = self._table.header
        cells = {cells[at].lower() for _, cells in self._rows for at in self._others}
        captions = [
            text
            for text in (*self._captions, *(header[at] for at in self._others))
            if not (_QUANTITY.search(text) or headers.has(text, _OTHER_FIGURES))
        ]
        stated = (
            {unit for at in self._periods.columns if (unit := headers.unit_of(header[at]))}
            | {UNITS[text] for text in cells if text in UNITS and len(text) > 1}
        ) or {unit for text in captions if (unit := headers.unit_of(text))}
        line = self._table.header_line
        if len(stated) > 1:
            names = " and ".join(sorted(unit.name for unit in stated))
            raise refusal(
                "unknown_measure_unit", f"The table gives {names}. Keep only one unit.", line=line
            )
        found = next(iter(stated), None)
        return chosen_unit(found, self._options.unit, "The table", line, self._findings)

    def _decimal_mark(self) -> str:
        texts = (cells[at] for _, cells in self._rows for at in self._periods.columns)
        try:
            return self._options.decimal or decimal_mark(texts, self._table.separator)
        except AmbiguousNumberError as doubt:
            raise doubt.refusal(next(n for n, cells in self._rows if doubt.text in cells)) from None
