"""From a zone's wall clock to instants, through the days on which the clocks change."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

from adapters.tables.times.stamps import DAY

_WALL_EPOCH = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None)


def wall_text(wall: int) -> str:
    return f"{_WALL_EPOCH + timedelta(seconds=wall):%Y-%m-%d %H:%M}"


def date_text(wall: int) -> str:
    return wall_text(wall)[:10]


class Clock:
    """One zone's clock. Wall times and instants are whole seconds from 1970."""

    def __init__(self, zone: tzinfo) -> None:
        self.zone = zone
        self._steady_offsets: dict[int, int | None] = {}

    def steady_offset(self, wall: int) -> int | None:
        """Return the offset of a wall time's day, or None if the clocks change around it."""
        day = wall // DAY
        if day not in self._steady_offsets:
            before, after = self._offset(day * DAY - 1, 0), self._offset((day + 1) * DAY, 1)
            self._steady_offsets[day] = before if before == after else None
        return self._steady_offsets[day]

    def instants(self, wall: int) -> list[int]:
        """Return the instants at which the clock shows a time: none, one or two."""
        if (offset := self.steady_offset(wall)) is not None:
            return [wall - offset]
        first, second = self._offset(wall, 0), self._offset(wall, 1)
        return [] if first < second else sorted({wall - first, wall - second})

    def instants_reaching(self, wall: int) -> list[int]:
        """Return the instants at which the clock arrives at a time, even if it then jumps."""
        return [instant + 1 for instant in self.instants(wall - 1)]

    def wall(self, instant: int) -> int:
        return instant + _seconds(datetime.fromtimestamp(instant, self.zone).utcoffset())

    def _offset(self, wall: int, fold: int) -> int:
        local = _WALL_EPOCH + timedelta(seconds=wall)
        return _seconds(local.replace(tzinfo=self.zone, fold=fold).utcoffset())


def _seconds(offset: timedelta | None) -> int:
    return int(offset.total_seconds()) if offset else 0


def direction(walls: Sequence[int]) -> int:
    """Return 1 if rows run forward in time, -1 if backward, and 0 if they are in no order.

    A step against the run is allowed now and then, as when the clocks go back.
    """
    rises = sum(earlier < later for earlier, later in pairwise(walls))
    falls = sum(earlier > later for earlier, later in pairwise(walls))
    if falls * 6 <= rises:
        return 1
    return -1 if rises * 6 <= falls else 0


def passes(walls: Sequence[int]) -> list[int] | None:
    """Say which pass through a repeated hour each of its rows is in, given in order of time.

    The second pass starts where the clock steps back. With no such step, or several, give None.
    """
    steps_back = [at for at in range(1, len(walls)) if walls[at] <= walls[at - 1]]
    if len(steps_back) != 1:
        return None
    return [int(at >= steps_back[0]) for at in range(len(walls))]


def passes_by_occurrence(walls: Sequence[int]) -> list[int] | None:
    """Put the first row with each time in the first pass, if every time is there twice."""
    rows = defaultdict(list)
    for at, wall in enumerate(walls):
        rows[wall].append(at)
    if any(len(found) != 2 for found in rows.values()):
        return None
    return [rows[wall].index(at) for at, wall in enumerate(walls)]
