"""Rows that have a single time: how long each is, and which of its ends the time marks."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from adapters.tables.findings import refusal
from adapters.tables.times.clock import Clock, direction, wall_text
from adapters.tables.times.stamps import DAY, HOUR, Stamp
from gateway.core.errors import InvalidError

# This many longer steps in a row are a change of interval rather than gaps.
_CHANGE_OF_INTERVAL = 6


def interval(lines: Sequence[int], times: Sequence[Stamp]) -> int:
    """Return the usual seconds from one row to the next."""
    line_of = {t.wall - (t.offset or 0): line for line, t in zip(lines, times, strict=True)}
    ordered = sorted(line_of)
    steps = [later - earlier for earlier, later in pairwise(ordered)]
    counts = Counter(steps)
    usual = max(sorted(counts), key=lambda step: counts[step], default=0)

    if usual >= 28 * DAY and all(wall_text(time.wall).endswith("01 00:00") for time in times):
        raise monthly_totals(lines[0])
    if not usual or usual % 60 or HOUR % usual:
        is_daily = usual and usual % DAY == 0
        code = "ambiguous_interval.daily" if is_daily else "ambiguous_interval.unknown"
        raise refusal(code, line=lines[0])
    at = 0
    for step, run in groupby(steps):
        length = len(list(run))
        if step != usual and step <= HOUR and length >= _CHANGE_OF_INTERVAL:
            line, minutes = line_of[ordered[at + 1]], usual // 60
            raise refusal("ambiguous_interval.changes", step=step / 60, usual=minutes, line=line)
        at += length
    return usual


def require_end_labels(first: int, last: int, step: int) -> None:
    """Refuse a file that is whole days only if its wall times are not ends.

    Whole days run from one step past midnight to midnight. Those that start at midnight are
    labelled by their starts. Quarter-hours that start at 01:00 count their hours from 1.
    """
    if (last - first + step) % DAY or first % DAY == step:
        return
    if first % DAY in (0, HOUR):
        code = "ambiguous_label.from_0100" if first % DAY else "ambiguous_label.from_midnight"
        raise refusal(code, first=wall_text(first), last=wall_text(last))


def monthly_totals(line: int) -> InvalidError:
    return refusal("monthly_totals", line=line)


def close_days(times: list[Stamp]) -> list[Stamp] | None:
    """Read 00:00 as 24:00 where each day's rows end with it, under that day's own date."""
    walls = [time.wall for time in times]
    midnights = [at for at, t in enumerate(times) if t.wall % DAY == 0 and not t.is_24]
    closing = opening = 0
    for at in midnights:
        for neighbour in walls[max(at - 1, 0) : at + 2]:
            closing += DAY - HOUR <= neighbour - walls[at] < DAY
            opening += 0 < abs(neighbour - walls[at]) <= HOUR
    if closing <= opening or any(time.is_24 for time in times):
        return None
    closed = list(times)
    for at in midnights:
        closed[at] = Stamp(walls[at] + DAY, times[at].offset, is_24=True)
    return closed if direction([time.wall for time in closed]) else None


def label_by_earliest(line: int, earliest: Stamp, step: int, clock: Clock) -> str:
    """Return `start` if the earliest time is midnight, and `end` if it is one step later."""
    walls = [earliest.wall]
    if earliest.offset is not None:
        walls.append(clock.wall(earliest.wall - earliest.offset))
    for wall in walls:
        if label := {step: "end", 0: "start"}.get(wall % DAY):
            return label
    raise refusal("ambiguous_label.earliest_time", time=wall_text(earliest.wall), line=line)
