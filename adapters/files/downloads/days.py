"""Gives each row of one day its period, through the forms that clock changes take.

A row that ends as the clocks change has two names. The *old* clock calls it 02:00 in spring and
03:00 in autumn, and the *new* clock the other way about. Downloads use both.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from adapters.tables.findings import Findings, on_lines, refusal
from adapters.tables.spans import Span, period_of
from adapters.tables.times.clock import Clock, date_text, wall_text
from adapters.tables.times.stamps import DAY, HOUR

_FIRST_CHANGED_MARK = 2 * HOUR

Form = Callable[[int], list[int]]  # from a label's wall time to the instants that it may mean


class Row(NamedTuple):
    line: int
    mark: int  # as in Label
    season: int | None
    value: Decimal | None  # None if blank or bad
    estimated: bool


Placed = tuple[Span, Row]


class DayPlacer:
    """Places the days of one curve. Give it short days first: they show which clock it uses."""

    def __init__(
        self, clock: Clock, findings: Findings, repeated_hour: str | None, *, in_order: bool
    ) -> None:
        self._clock = clock
        self._findings = findings
        self._choice = repeated_hour
        self._in_order = in_order
        self._both: list[Form] = [clock.instants_reaching, clock.instants]
        self._shown: list[Form] = []

    def length(self, midnight: int) -> int:
        return self._start(midnight + DAY) - self._start(midnight)

    def counted(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        """Place rows whose marks are seconds elapsed, unless the day shows they are the clock's."""
        length, marks = self.length(midnight), Counter(row.mark for row in rows)
        if length != DAY and max(marks) == DAY:
            repeats = max(marks.values()) > min(marks.values())
            if repeats if length > DAY else len(marks) * step <= length:
                return self.by_clock(midnight, rows, step)
            # Counted from midnight and named by the clock, the rows agree only before the change.
            day, hours = date_text(midnight), length // HOUR
            for row in rows:
                if row.mark >= _FIRST_CHANGED_MARK:
                    self._findings.set_aside(row.line, "files.day_as_24", day=day, hours=hours)
            rows = [row for row in rows if row.mark < _FIRST_CHANGED_MARK]
        return self._elapsed(midnight, rows, step)

    def by_clock(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        """Place rows whose marks are the clock's time at their end."""
        length = self.length(midnight)
        if length == DAY or (length > DAY and any(row.mark == length for row in rows)):
            return self._elapsed(midnight, rows, step)
        rows = [row for row in rows if self._fits(row, midnight, DAY, step)]
        if length < DAY:
            return self._short_day(midnight, rows, step)
        return self._long_day(midnight, rows, step)

    def by_season(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        """Place rows that say whether their time is summer's or winter's."""
        placed, standard = [], self._standard_offset(midnight)
        for row in rows:
            wall = midnight + row.mark
            ends = self._ends(wall, self._both)
            if row.season is not None:
                ends = [end for end in ends if end == wall - standard - row.season * HOUR]
            if len(ends) != 1:
                code = "files.no_season" if row.season is None else "files.wrong_season"
                self._findings.set_aside(
                    row.line, code, time=wall_text(wall), zone=self._clock.zone
                )
            elif self._fits(row, midnight, DAY, step):
                placed.append(((ends[0] - step, ends[0]), row))
        return placed

    def _elapsed(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        start, length = self._start(midnight), self.length(midnight)
        return [
            ((start + row.mark - step, start + row.mark), row)
            for row in rows
            if self._fits(row, midnight, length, step)
        ]

    def _short_day(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        marks = {row.mark for row in rows}
        ends = {mark: self._ends(midnight + mark, self._both) for mark in marks}
        forms = [form for form in self._both if all(form(midnight + mark) for mark in marks)]
        self._shown += forms if len(forms) == 1 else []
        names = Counter(end for found in ends.values() for end in found)
        twice = [mark for mark in marks if ends[mark] and names[ends[mark][0]] > 1]
        # With both names of the change and no 24:00, the rows may be counted from midnight.
        last_doubtful = max(twice, default=0) if DAY in marks else DAY
        placed = []
        for row in rows:
            if ends[row.mark] and not (twice and min(twice) <= row.mark <= last_doubtful):
                end = ends[row.mark][0]
                placed.append(((end - step, end), row))
            else:
                time = wall_text(midnight + row.mark)
                self._findings.set_aside(row.line, "files.rows_in_skipped_hour", time=time)
        return placed

    def _long_day(self, midnight: int, rows: list[Row], step: int) -> list[Placed]:
        ends = {mark: self._ends(midnight + mark, self._both) for mark in range(0, DAY + 1, step)}
        marks = [mark for mark, found in ends.items() if len(found) > 1]
        placed = [
            ((ends[r.mark][0] - step, ends[r.mark][0]), r) for r in rows if r.mark not in marks
        ]
        near = _without_copies([row for row in rows if row.mark in marks])
        counts = Counter(row.mark for row in near)
        for form in self._both:
            if counts == {mark: len(form(midnight + mark)) for mark in marks}:
                return placed + self._two_passes(midnight, near, step, form)
        # A repeat may be of either form. Otherwise the curve's spring may have shown which it has.
        is_single = max(counts.values(), default=1) == 1
        forms = self._shown if self._shown and is_single else self._both
        doubtful: dict[Row, list[int]] = {}
        for row in near:
            found = self._ends(midnight + row.mark, forms)
            if len(found) == 1:
                placed.append(((found[0] - step, found[0]), row))
            else:
                doubtful[row] = found
        if len(near) == len(counts) == len(marks) and all(r.value is not None for r in doubtful):
            return [*placed, self._merge(midnight, doubtful, step)]
        self._leave_unknown(midnight, list(doubtful))
        return placed

    def _two_passes(self, midnight: int, rows: list[Row], step: int, form: Form) -> list[Placed]:
        """Place a complete repeated hour: of two rows with one label, the upper is the earlier."""
        by_mark = defaultdict(list)
        for row in rows:
            by_mark[row.mark].append(row)
        placed = []
        for mark, same in by_mark.items():
            differ = len({(row.value, row.estimated) for row in same}) > 1
            if len(same) > 1 and self._choice == "skip":
                self._leave_unknown(midnight, same)
            elif differ and not (self._in_order or self._choice):
                time = wall_text(midnight + mark)
                raise refusal("ambiguous_hour.rows_unordered", time=time, line=same[0].line)
            else:
                ends = form(midnight + mark)
                placed += [((end - step, end), row) for end, row in zip(ends, same, strict=True)]
        return placed

    def _merge(self, midnight: int, rows: dict[Row, list[int]], step: int) -> Placed:
        """Keep the energy of rows that cannot be placed, over a span that verifies no order."""
        ends = [end for found in rows.values() for end in found]
        span = min(ends) - step, max(ends)
        day, lines = date_text(midnight), on_lines(row.line for row in rows)
        self._findings.warn("files.repeated_hour_merged", day=day, span=period_of(span), rows=lines)
        total = sum((row.value or Decimal(0) for row in rows), Decimal(0))
        return span, min(rows)._replace(value=total, estimated=any(r.estimated for r in rows))

    def _leave_unknown(self, midnight: int, rows: list[Row]) -> None:
        for row in rows:
            time = wall_text(midnight + row.mark)
            self._findings.set_aside(row.line, "files.repeated_hour_unknown", time=time)

    def _fits(self, row: Row, midnight: int, length: int, step: int) -> bool:
        if 0 < row.mark <= length and row.mark % step == 0:
            return True
        day, first, last = date_text(midnight), _time(step), _time(length)
        self._findings.set_aside(
            row.line, "files.hour_not_in_day", day=day, minutes=step // 60, first=first, last=last
        )
        return False

    def _ends(self, wall: int, forms: list[Form]) -> list[int]:
        offset = self._clock.steady_offset(wall)
        if offset is not None:
            return [wall - offset]
        return sorted({end for form in forms for end in form(wall)})

    def _start(self, midnight: int) -> int:
        """Return a day's first instant, even in a zone that skips midnight."""
        return (self._clock.instants(midnight) or self._clock.instants_reaching(midnight) or [0])[0]

    def _standard_offset(self, midnight: int) -> int:
        moment = datetime.fromtimestamp(midnight, self._clock.zone)
        offset = (moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())
        return int(offset.total_seconds())


def _without_copies(rows: list[Row]) -> list[Row]:
    """Drop the copies from a run of rows that is there several times, as in joined downloads."""
    cells = [row[1:] for row in rows]
    sizes = (n for n in range(1, min(len(rows), 64)) if cells == cells[:n] * (len(rows) // n))
    return rows[: next(sizes, len(rows))]


def _time(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds % HOUR // 60:02}"
