"""From a download's cells to rows with periods."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache

from adapters.files.downloads import labels
from adapters.files.downloads.days import DayPlacer, Placed, Row
from adapters.files.downloads.download import JSON_TYPES, Download
from adapters.files.downloads.labels import Label
from adapters.tables import qualities
from adapters.tables.cells import Cells
from adapters.tables.findings import CellError, quote, refusal
from adapters.tables.numbers import parse_number
from adapters.tables.options import ReadOptions
from adapters.tables.times import stamps
from adapters.tables.times.clock import Clock, date_text, direction
from adapters.tables.times.dates import date_order
from adapters.tables.times.labels import require_end_labels
from adapters.tables.times.stamps import DAY, HOUR, QUARTER
from gateway.core.periods import MADRID

_PAST_MIDNIGHT = {DAY + n * QUARTER for n in (1, 2, 3)}


class RowReader:
    """Reads the curves of one download. How it writes its times is judged on all of them."""

    def __init__(self, download: Download, options: ReadOptions) -> None:
        self._download = download
        self._options = options
        self._findings = download.findings
        self._number = lru_cache(maxsize=1 << 16)(self._parse_number)
        self._counted = not download.has_season and labels.are_counted(self._times(1))
        self._fractions = labels.are_fractions(self._times(1))
        self._order = date_order({*self._times(0), *self._times(1)}, options, self._findings)
        self._is_end = options.label != "start"
        self.clock = Clock(options.zone or MADRID)
        self.blank: list[int] = []
        self.no_method: list[int] = []
        self._findings.how.update(label=options.label or "end", timezone=str(self.clock.zone))
        if options.interval_seconds not in {None, QUARTER, HOUR}:
            raise refusal("bad_option.download_interval", option="interval_minutes")
        if download.has_season and not options.label:
            self._require_seasonal_ends()

    def place(self, cells: Cells) -> list[Placed]:
        """Return a curve's rows in order of time. Those with a blank or bad value have None."""
        by_day, in_order = self._by_day(cells)
        marks = {midnight: {row.mark for row in rows} for midnight, rows in by_day.items()}
        self._require_ends(by_day, marks)
        steps = labels.steps(marks, counted=self._counted)
        if not self._counted and not self._download.has_season:
            self._renumber(by_day, marks, steps)
        days = DayPlacer(self.clock, self._findings, self._options.repeated_hour, in_order=in_order)
        place = days.counted if self._counted else days.by_clock
        place = days.by_season if self._download.has_season else place
        placed = []
        for midnight in sorted(by_day, key=days.length):
            rows = by_day.pop(midnight)
            if step := self._options.interval_seconds or steps[midnight]:
                placed += place(midnight, self._with_end_marks(rows, step), step)
                continue
            for row in rows:
                self._findings.set_aside(row.line, "files.unclear_day", day=date_text(midnight))
        return sorted(placed, key=lambda found: (found[0], found[1].line))

    def _times(self, column: int) -> Iterator[str]:
        return (text for curve in self._download.curves.values() for text in curve.times[column])

    def _by_day(self, cells: Cells) -> tuple[dict[int, list[Row]], bool]:
        """Return the rows of each day, and whether they run forward in time."""
        by_day, walls = defaultdict(list), []
        time_columns = str(self._findings.how["time_columns"])
        for line, date, hour, value, method in zip(
            cells.lines, *cells.times, cells.values, cells.qualities, strict=True
        ):
            try:
                midnight, mark, season = self._label(date, hour)
            except CellError as error:
                self._findings.set_aside(line, error.message, time_columns)
                continue
            by_day[midnight].append(Row(line, mark, season, *self._reading(line, value, method)))
            walls.append(midnight + mark)
        return by_day, direction(walls) == 1

    def _label(self, date: str, hour: str) -> Label:
        if self._download.has_season:
            return labels.parse_seasonal(date, hour, self._order, is_end=self._is_end)
        midnight = labels.parse_midnight(date, self._order)
        if self._counted:
            return Label(midnight, labels.parse_count(hour))
        return Label(midnight, labels.parse_time(hour, as_fraction=self._fractions))

    def _with_end_marks(self, rows: list[Row], step: int) -> list[Row]:
        scale, shift = step if self._counted else 1, 0 if self._is_end else step
        if (scale, shift) == (1, 0):
            return rows
        return [Row(row.line, row.mark * scale + shift, *row[2:]) for row in rows]

    def _renumber(
        self, by_day: dict[int, list[Row]], marks: dict[int, set[int]], steps: dict[int, int | None]
    ) -> None:
        """Correct the quarter-hours of distributors that count a day's hours from 1.

        They give each quarter's first minute, so their days run from 01:00 to 24:45.
        """
        quarterly = [day for day in marks if steps[day] == QUARTER]
        late = [day for day in quarterly if min(marks[day]) >= HOUR]
        if len(late) == len(quarterly) and any(
            len(marks[day] & _PAST_MIDNIGHT) > 1 and max(marks[day]) % HOUR for day in late
        ):
            self._findings.warn("files.hours_counted_from_1")
            shift = HOUR - QUARTER if self._is_end else HOUR
            for day in late:
                by_day[day] = [row._replace(mark=row.mark - shift) for row in by_day[day]]
        elif not self._options.label:
            for day in late:
                if min(marks[day]) == HOUR and max(marks[day]) % HOUR == HOUR - QUARTER:
                    line = by_day[day][0].line
                    raise refusal("ambiguous_label.hours_from_1", day=date_text(day), line=line)

    def _require_seasonal_ends(self) -> None:
        found, _ = stamps.parse_stamps(set(self._times(0)), self._order)
        if walls := {stamp.wall for stamp in found.values()}:
            step = QUARTER if any(wall % HOUR for wall in walls) else HOUR
            require_end_labels(min(walls), max(walls), step)

    def _require_ends(self, by_day: dict[int, list[Row]], marks: dict[int, set[int]]) -> None:
        """Refuse days that open with 0 and never reach 24: they may have been relabelled."""
        closing = {24, 96} if self._counted else {DAY}
        opened = [midnight for midnight, found in marks.items() if 0 in found]
        is_closed = any(max(found) in closing for found in marks.values())
        if self._options.label or is_closed or 2 * len(opened) <= len(marks):
            return
        line = next(row.line for row in by_day[opened[0]] if row.mark == 0)
        raise refusal("ambiguous_label.hour_0", line=line)

    def _reading(self, line: int, value: str, method: str) -> tuple[Decimal | None, bool]:
        """Return a row's number, and whether it counts as estimated."""
        if not value:
            self.blank.append(line)
            return None, False
        try:
            number = self._number(value)
        except CellError as error:
            self._findings.set_aside(line, error.message, self._download.value_name)
            return None, False
        if not method:
            if self._download.has_season:
                return number, False
            self.no_method.append(line)
            return number, True
        try:
            return number, qualities.is_estimated(method)
        except CellError as error:
            self._findings.set_aside(line, error.message, str(self._findings.how["quality_column"]))
            return None, False

    def _parse_number(self, text: str) -> Decimal:
        if kind := JSON_TYPES.get(text):
            raise CellError(f"files.json_value.{kind}")
        digits = text.removesuffix(self._download.unit.name).rstrip() or text
        number = parse_number(digits, self._download.decimal)
        if number < 0:
            raise CellError("files.negative_energy", text=quote(text))
        return number
