"""Which columns of a table hold the times, the values, the quality and the CUPS."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from adapters.tables import cups, headers, qualities
from adapters.tables.findings import Findings, quote, quoted_list, refusal
from adapters.tables.numbers import is_number
from adapters.tables.options import ReadOptions
from adapters.tables.table import Row, Table, trim
from adapters.tables.times import stamps
from adapters.tables.times.dates import require_known_epoch
from adapters.tables.times.labels import monthly_totals
from adapters.tables.times.numbered import names_quarter
from adapters.tables.units import UNITS, Unit, chosen_unit
from gateway.core.messages import Message

_SAMPLE_ROWS = 200
_KNOWN = headers.TIME | headers.VALUE | headers.QUALITY | {"cups", "mes", "month"}

# The columns that together give a time: one, or a date, a time of day and perhaps a quarter.
TimeColumns = tuple[int, ...]


def header_score(cells: list[str]) -> int:
    """Rate a row as the header of a table of times. A row with a date is a title or data."""
    if any(stamps.split(cell) for cell in cells):
        return 0
    return sum(headers.has(cell, _KNOWN) or bool(headers.unit_of(cell)) for cell in cells)


@dataclass(frozen=True, slots=True)
class Columns:
    """A table's headers, with the first cells under each that are not blank."""

    table: Table
    samples: list[list[str]]
    units: Row | None  # a second row of the header, as some exports write

    @classmethod
    def of(cls, table: Table) -> "Columns":
        head = list(islice(table.rows(), _SAMPLE_ROWS))
        units = head.pop(0) if head and headers.is_units_row(head[0][1]) else None
        rows = [cells for _, cells in head]
        if not rows:
            raise refusal("empty_file.only_header")
        samples = [
            [text for cells in rows if at < len(cells) and (text := trim(cells[at]))]
            for at in range(len(table.header))
        ]
        return cls(table, samples, units)

    def name(self, *columns: int) -> str:
        return " + ".join(self.table.header[at] or f"column {at + 1}" for at in columns)

    def named(self, vocabulary: frozenset[str]) -> list[int]:
        return [at for at, name in enumerate(self.table.header) if headers.has(name, vocabulary)]

    def times(self) -> list[TimeColumns]:
        """Find the start and the end, or the single time that stands for each period."""
        timely = [at for at in self.named(headers.TIME) if not self._unit(at)]
        dates = [at for at in timely if self._mostly(at, _is_date)]
        dates = dates or [at for at in self._all if self._mostly(at, stamps.split)]
        if not dates and any(self._mostly(at, stamps.is_month) for at in self._all):
            raise monthly_totals(self.table.header_line)
        dates = dates or [at for at in timely if not self._mostly(at, _is_time_of_day)]
        if not dates:
            raise self.table.refusal("no_time_column.table", columns=self._list(self._all))
        for at in dates:
            require_known_epoch(self.table, at, self.samples[at])
        clocks = [at for at in self._all if at not in dates and self._mostly(at, stamps.is_clock)]
        clocks = clocks or [
            at for at in self._all if at not in dates and self._mostly(at, names_quarter)
        ]
        clocks = clocks or [
            at
            for at in self.named(headers.CLOCK)
            if at in timely and at not in dates and self._mostly(at, _is_time_of_day)
        ]
        # Beside a column of hours, a column of periods holds the tariff's.
        clocks.sort(key=lambda at: headers.key(self.name(at)).startswith(("period", "tramo")))
        start = self._time(dates, clocks, self.named(headers.START))
        end = self._time(dates, clocks, self.named(headers.END))
        if start and end and start != end:
            return [start, end]
        return [start or end or self._with_clock(dates[0], clocks)]

    def value(self, options: ReadOptions, taken: set[int], plain_name: str) -> int:
        """Find the column like the one that the plain file heads `plain_name`."""
        free = [at for at in self._all if at not in taken]
        if options.column:
            found = self._called(options.column, free)
            code = "files.several_columns_called" if found else "files.no_column_called"
            problem = Message(code, name=quote(options.column))
        else:
            unit = UNITS.get(plain_name)
            found = self._likely_values(free, unit, options) if unit else self._prices(free)
            problem = Message(
                "files.several_value_columns" if found else "files.no_value_column",
                values=Message("files.energy_exported" if options.is_export else "files.values"),
            )
            if not found and (counter := [n for n in self.named(headers.CUMULATIVE) if n in free]):
                hint = Message("files.may_be_counter", name=quote(self.name(counter[0])))
                problem = Message.join([problem, hint])
        if len(found) == 1:
            return found[0]
        advice, option = Message("files.add_column", name=plain_name), None
        if choices := found or free:
            advice, option = (Message("files.choose_column", choices=self._list(choices)), "column")
        message = Message.join([problem, advice])
        raise self.table.refusal("unknown_column", message, option=option)

    def cups(self) -> int | None:
        found = self.named(frozenset({"cups"}))
        return next(
            iter(found or [at for at in self._all if self._mostly(at, cups.is_shaped)]), None
        )

    def quality(self, taken: set[int]) -> int | None:
        """Find the column whose header says that it gives each row's quality."""
        keys = [at for at in self._all if headers.key(self.name(at)) in headers.QUALITY_KEYS]
        found = (at for at in (*self.named(headers.QUALITY), *keys) if at not in taken)
        return next((at for at in found if not self._unit(at)), None)

    def with_quality_words(self, taken: set[int], date: int) -> list[int]:
        """Find the other columns that speak of quality in any row, whatever their headers."""
        texts: dict[int, set[str]] = {
            at: set()
            for at in self._all
            if at not in taken and not self._unit(at) and not self._mostly(at, is_number)
        }
        for _, cells in self.table.rows() if texts else ():
            if len(cells) > date and trim(cells[date])[:1].isdigit():
                for at, found in texts.items():
                    found.update(cells[at : at + 1])
        return [at for at, found in texts.items() if qualities.are_quality_words(found)]

    def price_unit(self, column: int) -> Unit:
        """Return what a price is for: a MWh, unless the header or the row of units differs."""
        return self._unit(column) or UNITS["mwh"]

    def heading(self, column: int) -> str:
        """Return a column's name, with whatever the row of units has under it."""
        below = self.units[1][column : column + 1] if self.units else []
        return " ".join([self.name(column), *below]).strip()

    def unit(self, column: int, options: ReadOptions, findings: Findings) -> Unit:
        where = Message("files.the_header", column=quote(self.name(column)))
        line = self.table.header_line
        return chosen_unit(self._unit(column), options.unit, where, line, findings)

    @property
    def _all(self) -> list[int]:
        return list(range(len(self.samples)))

    def _list(self, columns: list[int]) -> Message:
        return quoted_list(map(self.name, columns))

    def _unit(self, column: int) -> Unit | None:
        above = headers.unit_of(self.table.header[column])
        line, cells = self.units or (0, [])
        below = headers.unit_of(cells[column]) if column < len(cells) else None
        if above and below and above != below:
            name = quote(self.name(column))
            raise refusal("unknown_measure_unit.two", column=name, below=below.name, line=line)
        return above or below

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        sample = self.samples[column]
        return bool(sample) and 2 * sum(bool(test(text)) for text in sample) >= len(sample)

    def _time(self, dates: list[int], clocks: list[int], marked: list[int]) -> TimeColumns | None:
        """Find the time whose headers are among `marked`, as a start or as an end."""
        own_dates = [at for at in dates if at in marked]
        own_clocks = [at for at in clocks if at in marked]
        if own_clocks:
            return self._with_clock((own_dates or dates)[0], own_clocks)
        if own_dates:
            return self._with_clock(own_dates[0], [at for at in clocks if at > own_dates[0]])
        # One that is there but unreadable must give bad rows, and not pass for absent.
        return next(((at,) for at in marked if self.name(at).lower() in {"start", "end"}), None)

    def _with_clock(self, date: int, clocks: list[int]) -> TimeColumns:
        if not clocks or any(map(_has_time_of_day, self.samples[date])):
            return (date,)
        quarters = [
            at
            for at in self.named(headers.QUARTER_OF_HOUR)
            if self.samples[at] and set(self.samples[at]) <= {"1", "2", "3", "4"}
        ]
        hours = [at for at in clocks if at not in quarters]
        if quarters and hours and self._mostly(hours[0], str.isdigit):
            return (date, hours[0], quarters[0])
        return (date, clocks[0])

    def _called(self, name: str, columns: list[int]) -> list[int]:
        exact = [at for at in columns if self.name(at) == name]
        return exact or [at for at in columns if headers.key(self.name(at)) == headers.key(name)]

    def _likely_values(self, free: list[int], plain: Unit, options: ReadOptions) -> list[int]:
        unwanted = headers.NOT_METERED | (frozenset() if options.cumulative else headers.CUMULATIVE)
        free = [at for at in free if not headers.has(self.name(at), unwanted)]
        exported = [at for at in self.named(headers.EXPORTED) if at in free]
        generated = [at for at in self.named(headers.GENERATED) if at in free]
        if options.is_export:
            free = exported or generated or [n for n in free if n not in self.named(headers.DRAWN)]
        else:
            free = [at for at in free if at not in exported + generated]
        units = {at: unit for at in free if (unit := self._unit(at))}
        numeric = [at for at in free if self._mostly(at, is_number)]
        only_draws = options.is_export and not (exported or generated) and self.named(headers.DRAWN)
        return (
            [at for at, unit in units.items() if unit.is_energy == plain.is_energy]
            or list(units)
            or [at for at in self.named(headers.VALUE) if at in numeric]
            or ([] if only_draws else numeric)
        )

    def _prices(self, free: list[int]) -> list[int]:
        """Find the columns of prices. One in kWh or MW with no word of money is never one."""
        priced = self.named(headers.PRICE)
        bare = [at for at in free if not self._unit(at) and self._mostly(at, is_number)]
        return (
            [at for at in free if at in priced or "€" in self.name(at)]
            or [at for at in bare if headers.key(self.name(at)) in {"value", "valor"}]
            or bare
        )


def _is_date(text: str) -> bool:
    return bool(stamps.split(text)) or stamps.is_serial(text)


def _is_time_of_day(text: str) -> bool:
    if is_number(text.removeprefix("H")):
        return not stamps.is_serial(text)
    return stamps.is_clock(text) or stamps.is_range(text)


def _has_time_of_day(text: str) -> bool:
    """Say whether a date has a time other than 00:00, which a spreadsheet may add."""
    try:
        return stamps.parse_stamp(text, "dmy").wall % stamps.DAY != 0
    except ValueError:
        return False
