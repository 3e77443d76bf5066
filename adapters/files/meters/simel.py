"""SIMEL's curve files, read as a stream."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple, Self

from adapters.files.meters.curves import Curve
from adapters.files.meters.meter_file import Progress, SourceFile
from adapters.files.meters.precedence import Part
from adapters.files.meters.simel_layouts import F1QH, Grade, Layout, cells_of, end_of
from adapters.tables import cups, limits
from adapters.tables.archives import MIB, Member
from adapters.tables.findings import CellError, Findings, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.spans import Span, period_of, refuse_overlaps
from adapters.tables.times.clock import Clock
from adapters.tables.times.labels import require_end_labels
from adapters.tables.times.stamps import HOUR, QUARTER
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import MADRID

_CUPS = re.compile(r"[A-Za-z0-9]{20}([A-Za-z0-9]{2})?")
_FIXED_BY_LAYOUT = (
    "column",
    "unit",
    "decimal",
    "date_order",
    "repeated_hour",
    "sheet",
    "cumulative",
)
_ROWS_PER_CHECK = 4096
_remembered = lru_cache(maxsize=1 << 17)

_Row = tuple[int, int, str, int]  # end, line, kWh and grade


class _Flow(NamedTuple):
    """Where a row has its imported or its exported energy, and how that is graded."""

    value: int
    marks: Callable[[list[str]], tuple[str, ...]]
    grade: Callable[[tuple[str, ...]], Grade]

    @classmethod
    def of(cls, layout: Layout) -> Self:
        marks = itemgetter(*layout.marks.values()) if layout.marks else lambda _: ()
        return cls(
            layout.time + layout.after_time, marks, _remembered(lambda cells: layout.grade(*cells))
        )


@dataclass(slots=True)
class _Rows:
    """One supply point's rows, in the file's order."""

    flow: _Flow
    ends: "array[int]" = field(default_factory=lambda: array("q"))
    lines: "array[int]" = field(default_factory=lambda: array("I"))
    kwh: bytearray = field(default_factory=bytearray)  # each followed by a space
    grades: bytearray = field(default_factory=bytearray)
    bad: list[Span] = field(default_factory=list)  # the periods of the rows set aside

    def by_time(self) -> list[_Row]:
        kwh = self.kwh.decode().split(" ")[:-1]
        return sorted(zip(self.ends, self.lines, kwh, self.grades, strict=True))


class SimelReader:
    def __init__(
        self, member: Member, name: str, layout: Layout, options: ReadOptions, generating: Set[str]
    ) -> None:
        self._name = name
        self._member, self._layout, self._options = member, layout, options
        self._generating = frozenset() if options.flow else generating
        self._import, self._export = _Flow.of(layout), _Flow.of(layout.for_export())
        self._zone = options.zone or MADRID
        self._seconds = options.interval_seconds or layout.seconds
        to_end = self._seconds if options.label == "start" else 0
        self._end = _remembered(lambda time, season: end_of(self._zone, time, season) + to_end)
        self._findings = Findings()
        self._source = SourceFile(member.name, self._findings, self._zone)
        self._rows: dict[str, _Rows] = {}
        self._by_cell: dict[str, _Rows] = {}
        self._counts: Counter[str] = self._source.counts

    def read(self, progress: Progress) -> SourceFile:
        if self._seconds not in {QUARTER, HOUR}:
            raise refusal("bad_option.simel_interval", option="interval_minutes")
        self._collect(progress)
        if not self._options.interval_seconds:
            self._require_known_step()
        if not self._options.label:
            self._require_end_labels()
        self._describe()
        for code in list(self._rows):
            self._source.parts[code] = self._part(self._rows.pop(code))
        return self._source

    def _lines(self, progress: Progress) -> Iterator[str]:
        with self._member.open_text() as text:
            while block := text.read(MIB):
                yield from (block + text.readline(MIB)).removesuffix("\n").split("\n")
                progress(1)

    def _collect(self, progress: Progress) -> None:
        layout, by_cell, end_at = self._layout, self._by_cell, self._end
        time, season = layout.time, layout.time + 1
        kwh_of = _remembered(lambda cell: f"{layout.kwh(cell)} ".encode())
        count = 0
        for line, text in enumerate(self._lines(progress), 1):
            cells = cells_of(text)
            if not layout.fits(cells):
                if text.strip("; \t\x00\x1a"):
                    self._set_aside(line, layout.misfit(cells), cells)
                continue
            try:
                end = end_at(cells[time], cells[season])
                rows = by_cell.get(cells[0]) or self._new_cups(cells[0])
                value, marks, grade_of = rows.flow
                grade = grade_of(marks(cells))
                is_known = grade is not Grade.INVALID and value < len(cells)
                kwh = kwh_of(cells[value]) if is_known else b" "
            except CellError as error:
                if any(cells):
                    self._set_aside(line, error.message, cells)
                continue
            rows.ends.append(end)
            rows.lines.append(line)
            rows.kwh += kwh
            rows.grades.append(grade)
            if not (count := count + 1) % _ROWS_PER_CHECK:
                limits.require_room(readings=count, of_one=len(rows.ends))
        by_cell.clear()

    def _new_cups(self, cell: str) -> _Rows:
        if not _CUPS.fullmatch(cell):
            raise CellError("files.simel_not_a_cups", cell=quote(cell))
        limits.require_room(cups=len(self._by_cell) + 1)
        code = cups.normalise(cell)
        flow = self._export if self._options.is_export or code in self._generating else self._import
        rows = self._by_cell[cell] = self._rows.setdefault(code, _Rows(flow))
        return rows

    def _set_aside(self, line: int, message: Message, cells: list[str]) -> None:
        self._findings.set_aside(line, message)
        with suppress(ValueError, IndexError):
            end = self._end(cells[self._layout.time], cells[self._layout.time + 1])
            span = end - self._seconds, end
            self._source.bad_row_periods[line] = period_of(span)
            if not end % self._seconds:
                (self._by_cell.get(cells[0]) or self._new_cups(cells[0])).bad.append(span)

    def _require_known_step(self) -> None:
        """Refuse a file whose times do not have its layout's step."""
        has_quarters = False
        for rows in self._rows.values():
            quarters = sum([end % HOUR != 0 for end in rows.ends])
            has_quarters |= quarters > 0
            if self._seconds == HOUR and quarters > max(1, len(rows.ends) // 4):
                raise self._unclear_step(rows, "ambiguous_interval.simel_not_hourly")
            if self._seconds == QUARTER and not quarters and len(set(rows.ends)) > 2:
                raise self._unclear_step(rows, "ambiguous_interval.simel_only_hours")
        is_named = "F1QH" in self._name.upper()
        first = next((rows for rows in self._rows.values() if rows.lines), None)
        if self._layout is F1QH and first and not (has_quarters or is_named):
            raise self._unclear_step(first, "ambiguous_interval.simel_like_f1")

    def _require_end_labels(self) -> None:
        if ends := [rows.ends for rows in self._rows.values() if rows.ends]:
            wall = Clock(self._zone).wall
            require_end_labels(wall(min(map(min, ends))), wall(max(map(max, ends))), self._seconds)

    def _unclear_step(self, rows: _Rows, code: str) -> InvalidError:
        return refusal(code, layout=self._layout.name, line=rows.lines[0])

    def _part(self, rows: _Rows) -> Part:
        limits.require_room(of_one=len(rows.ends))
        step = self._seconds
        kept: list[_Row] = []
        for row in rows.by_time():
            if row[0] % step:
                self._set_aside(row[1], Message("files.simel_off_step", minutes=step // 60), [])
            elif not kept or kept[-1][0] != row[0]:
                kept.append(row)
            elif kept[-1][2:] == row[2:]:
                self._counts["duplicate"] += 1
            else:
                refuse_overlaps(((end - step, end), line) for end, line, *_ in (kept[-1], row))
        grades = bytes([row[3] for row in kept])
        self._counts["provisional"] += grades.count(Grade.PROVISIONAL)
        self._counts["invalid"] += grades.count(Grade.INVALID)
        unknown = [row for row in kept if not row[2]]
        invalid = [(end - step, end) for end, _, _, grade in unknown if grade == Grade.INVALID]
        blank = [(end - step, end) for end, _, _, grade in unknown if grade != Grade.INVALID]
        self._counts["blank"] += len(blank)
        kept = [row for row in kept if row[2]] if unknown else kept
        curve = Curve.of((end - step, end, kwh, grade > 0) for end, _, kwh, grade in kept)
        lines = array("I", [row[1] for row in kept])
        return Part.of(self._name, curve, rows.bad + invalid, blank, lines)

    def _describe(self) -> None:
        self._findings.how.update(
            format=f"SIMEL {self._layout.name}",
            timezone=str(self._zone),
            label=self._options.label or "end",
            unit=self._layout.unit.name,
            interval_minutes=self._seconds // 60,
        )
        if all(rows.flow is self._export for rows in self._rows.values()):
            self._findings.how["flow"] = "export"
        if unused := [name for name in _FIXED_BY_LAYOUT if getattr(self._options, name)]:
            self._findings.warn("files.simel_layout_overrides", unused=unused)
