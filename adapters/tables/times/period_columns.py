"""Headers that name the periods of a day, and the instants that they mean on a given day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adapters.tables.findings import CellError, quote, refusal
from adapters.tables.times.clock import Clock
from adapters.tables.times.stamps import DAY, HOUR, QUARTER

_FEWEST = 20  # of such headers, in a row that is one

_STEPS = (HOUR, HOUR // 2, QUARTER)
_FLAGS = re.ASCII | re.IGNORECASE
_UNIT = re.compile(r"[ _]*[(\[]?[km]wh?[)\]]?$|^[km]wh?[ _]*", _FLAGS)
_NUMBER = re.compile(
    r"(?:h|hora|hour|q|qh|ch|cuarto|p|per[ií]odo|period)?[ _.-]?(\d{1,3}) ?h?", _FLAGS
)
_HOUR_AND_QUARTER = re.compile(r"h(\d\d?)[ _-]?q([1-4])", _FLAGS)
_TIME = r"(\d\d?)(?::([0-5]\d)(?::00)?)? ?h?"
_AGAIN = r" ?\(?(?:a|b|bis|\*)?\)?"  # marks on the repeated hour; the order of columns decides
_CLOCK = re.compile(rf"{_TIME}(?: ?(?:-|\u2013|a|to) ?{_TIME})?{_AGAIN}", _FLAGS)

Placed = list[tuple[int, int]]  # each column, with the instant at which its period starts


class _Label(NamedTuple):
    kind: str  # number, quarter, time or range
    value: int  # a number, or seconds from midnight
    seconds: int = 0  # the length of a range


def is_header(cells: list[str]) -> bool:
    return len(cells) > _FEWEST and len(set(filter(None, map(_label, cells)))) >= _FEWEST


def _label(header: str) -> _Label | None:
    text = _UNIT.sub("", header)
    if match := _NUMBER.fullmatch(text):
        return _Label("number", int(match[1]))
    if match := _HOUR_AND_QUARTER.fullmatch(text):
        return _Label("quarter", (int(match[1]) - 1) * 4 + int(match[2]))
    if match := _CLOCK.fullmatch(text):
        start, end = (int(match[n] or 0) * HOUR + int(match[n + 1] or 0) * 60 for n in (1, 3))
        return _Label("range", start, (end - start) % DAY) if match[3] else _Label("time", start)
    return None


@dataclass(frozen=True, slots=True)
class PeriodColumns:
    columns: list[int]  # in order of time
    step: int
    walls: list[int] | None  # each one's start on the clock; None if they are only counted

    @classmethod
    def of(cls, header: list[str], line: int, label: str | None) -> "PeriodColumns":
        """Read a header. `label` says whether a single time starts or ends its period."""
        labels = {at: found for at, name in enumerate(header) if (found := _label(name))}
        kinds = {found.kind for found in labels.values()}
        columns = None
        if kinds in ({"number"}, {"quarter"}):
            columns = _counted({at: number for at, (_, number, _) in labels.items()})
        elif kinds in ({"time"}, {"range"}):
            columns = _timed(labels, label)
        if columns is None:
            first, last = quote(header[min(labels)]), quote(header[max(labels)])
            raise refusal("unknown_column.periods_of_day", first=first, last=last, line=line)
        return columns

    def starts(self, midnight: int, clock: Clock) -> range:
        """Return the instant at which each of a day's periods starts."""
        return range(
            _first_instant(clock, midnight), _first_instant(clock, midnight + DAY), self.step
        )

    def place(
        self, line: int, midnight: int, clock: Clock, values: Sequence[object], *, skip_repeat: bool
    ) -> Placed:
        """Return the columns that a day uses. `values` are by column, and None where blank.

        Raises CellError if the values do not fit the day's length.
        """
        starts = self.starts(midnight, clock)
        walls = [clock.wall(instant) - midnight for instant in starts]
        common = list(range(0, DAY, self.step))
        if len(walls) > len(common):
            extra = self.columns[len(common) :]
            ends_early = self.walls is None and all(values[at] is None for at in extra)
            if (ends_early or not extra) and any(value is not None for value in values):
                if not skip_repeat:
                    raise refusal("ambiguous_hour.day_row", line=line)
                by_wall = dict(zip(common, self.columns, strict=False))
                once = [(w, at) for w, at in zip(walls, starts, strict=True) if walls.count(w) == 1]
                return [(by_wall[wall], instant) for wall, instant in once if wall in by_wall]
        if all(value is None for value in values):
            return []
        if self.walls is not None:
            used = self._by_clock(self.walls, walls)
        elif len(walls) < len(common):
            used = self._on_short_day(walls, values)
        else:
            used = self.columns[: len(walls)]
        if any(values[at] for at in set(self.columns) - set(used)):
            raise CellError("files.value_beyond_day", hours=len(starts) * self.step / HOUR)
        return list(zip(used, starts, strict=False))

    def _by_clock(self, mine: list[int], wanted: list[int]) -> list[int]:
        """Return the column of each wanted time. Of two with one time, the left is earlier."""
        left: dict[int, list[int]] = {}
        for at, wall in zip(self.columns, mine, strict=True):
            left.setdefault(wall, []).append(at)
        if not all(len(left.get(wall, ())) >= wanted.count(wall) for wall in wanted):
            raise CellError("files.columns_short_of_day")
        return [left[wall].pop(0) for wall in wanted]

    def _on_short_day(self, walls: list[int], values: Sequence[object]) -> list[int]:
        """Return a 23-hour day's columns: counted from 1, or with a hole where clocks jump."""
        counted = self.columns[: len(walls)]
        tail = self.columns[len(walls) : DAY // self.step]
        if all(values[at] is None for at in tail) or len(self.columns) < DAY // self.step:
            return counted
        clocked = [self.columns[wall // self.step] for wall in walls]
        hole = set(counted) - set(clocked)
        if any(values[at] for at in hole):
            return counted
        could_be_counted = not any(values[at] for at in tail) and all(
            values[at] is not None for at in hole
        )
        if could_be_counted and [values[at] for at in counted] != [values[at] for at in clocked]:
            raise CellError("files.two_zeros")
        return clocked


def _first_instant(clock: Clock, wall: int) -> int:
    found = clock.instants(wall) or clock.instants_reaching(wall)
    if not found:
        raise CellError("files.no_such_day", zone=clock.zone)
    return found[0]


def _counted(numbers: dict[int, int]) -> PeriodColumns | None:
    ordered = sorted(numbers.values())
    if ordered[0] > 1 or ordered != list(range(ordered[0], ordered[-1] + 1)):
        return None
    for step in _STEPS:
        if len(ordered) * step in (DAY - HOUR, DAY, DAY + HOUR):
            return PeriodColumns(sorted(numbers, key=lambda at: numbers[at]), step, None)
    return None


def _timed(labels: dict[int, _Label], label: str | None) -> PeriodColumns | None:
    times = [found.value for found in labels.values()]
    step = min(_STEPS, key=lambda step: abs(len(times) * step - DAY))
    lengths = {found.seconds for found in labels.values()}
    if lengths == {0}:
        if times[-1] == 0 and times[0] == step:  # 01:00 to 00:00
            times[-1] = DAY
        if label == "end" or (label is None and min(times) > 0):
            times = [time - step for time in times]
    elif lengths != {step}:
        return None
    fits = all(0 <= time < DAY and time % step == 0 for time in times)
    if not fits or len(times) * step not in (DAY - HOUR, DAY, DAY + HOUR):
        return None
    if len(set(times)) * step != min(DAY, len(times) * step):
        return None
    ordered = sorted(zip(times, labels, strict=True))
    return PeriodColumns([at for _, at in ordered], step, [time for time, _ in ordered])
