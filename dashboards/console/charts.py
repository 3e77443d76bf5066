"""The geometry of a chart, which templates/chart.html draws as SVG. It needs no server.

Make two axes and some series, `plot` them, and give the result to the `figure` macro.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from dashboards.console.wording import Wording, madrid_time
from gateway.core.periods import MADRID, MINUTE, ceil

Value = datetime | Decimal | float
Point = tuple[Value, Value]
# Each has a stroke or a fill of its own, so that none is told by colour alone.
Style = Literal["main", "reference", "limit", "partial", "excess", "band", "unknown", "present"]

_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 36, 26, 42
_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720)


class Tick(NamedTuple):
    at: float
    label: str


@dataclass(frozen=True, slots=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[Tick]
    title: str

    def share(self, value: Value) -> float:
        """Return how far along the axis a value lies, from 0 to 1, stopping at its ends."""
        number = value.timestamp() if isinstance(value, datetime) else float(value)
        return min(1, max(0, (number - self.low) / (self.high - self.low)))


@dataclass(frozen=True, slots=True)
class Series:
    label: str
    style: Style
    runs: Sequence[Sequence[Point]]  # nothing is drawn between one run and the next
    filled: bool = False


class Shape(NamedTuple):
    label: str
    style: Style
    path: str
    filled: bool


@dataclass(frozen=True, slots=True)
class Chart:
    """A chart ready to draw, with every position in the picture's own units."""

    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int
    x: Axis
    y: Axis
    shapes: Sequence[Shape]


def number_axis(
    values: Iterable[Decimal | float | None],
    title: str,
    wording: Wording,
    per: int = 1,
    *,
    with_zero: bool = True,
) -> Axis:
    """Make an axis of round ticks that span the values. With `per` 1000, kW are shown as MW."""
    known = [float(value) / per for value in values if value is not None]
    if with_zero or len(set(known)) < 2:
        known.append(0.0)
    low, high = min(known), max(known) if any(known) else 1
    exponent = math.floor(math.log10((high - low) / 6))
    step = next(s for n in (1, 2, 5, 10) if (high - low) / (s := n * 10.0**exponent) <= 6)
    places = max(0, -math.floor(math.log10(step) + 1e-9))
    ticks = [
        Tick(n * step * per, wording.number(n * step, places))
        for n in range(math.floor(low / step), math.floor(high / step + 1e-9) + 2)
    ]
    return Axis(ticks[0].at, ticks[-1].at, ticks, title)


def time_axis(start: datetime, end: datetime, wording: Wording, most: int = 12) -> Axis:
    """Make an axis of time, with at most about `most` ticks at round times in Madrid."""
    start, end = start.astimezone(UTC), end.astimezone(UTC)
    minutes = next((m for m in _TICK_MINUTES if (end - start) / (m * MINUTE) <= most), None)
    ticks = _clock_ticks(start, end, minutes) if minutes else _midnights(start, end, most)
    labelled = [Tick(tick.timestamp(), _time_label(tick, wording)) for tick in ticks]
    return Axis(start.timestamp(), end.timestamp(), labelled, wording.t("Madrid time"))


def steps(label: str, style: Style, levels: Iterable[tuple[Value, Value, Value | None]]) -> Series:
    """Draw a level from each start to each end. None, or a stretch left out, is a gap."""
    runs: list[list[Point]] = []
    for start, end, level in levels:
        if level is not None:
            if not runs or runs[-1][-1][0] != start:
                runs.append([])
            runs[-1] += [(start, level), (end, level)]
    return Series(label, style, runs)


def curve(label: str, style: Style, points: Iterable[tuple[Value, Value | None]]) -> Series:
    """Draw straight lines between points. None is a gap, and a point alone is a dot."""
    runs: list[list[Point]] = [[]]
    for x, y in points:
        if y is None:
            runs.append([])
        else:
            runs[-1].append((x, y))
    return Series(label, style, [run * 2 if len(run) == 1 else run for run in runs if run])


def areas(label: str, style: Style, boxes: Iterable[tuple[Value, Value, Value, Value]]) -> Series:
    """Shade each box: from a start to an end, and from a low level to a high one."""
    runs = [[(a, low), (a, high), (b, high), (b, low)] for a, b, low, high in boxes]
    return Series(label, style, runs, filled=True)


def plot(x: Axis, y: Axis, series: Iterable[Series], width: int = 1000, height: int = 320) -> Chart:
    """Lay out the series, later ones on top. An empty one is left out, of the legend too."""
    right, bottom = width - _RIGHT, height - _BOTTOM

    def across(value: Value) -> float:
        return round(_LEFT + x.share(value) * (right - _LEFT), 1)

    def up(value: Value) -> float:
        return round(bottom - y.share(value) * (bottom - _TOP), 1)

    def path(each: Series) -> str:
        runs = ("L".join(f"{across(a):g} {up(b):g}" for a, b in run) for run in each.runs)
        return "".join(f"M{run}{'Z' if each.filled else ''}" for run in runs)

    return Chart(
        *(width, height, _LEFT, right, _TOP, bottom),
        Axis(_LEFT, right, [Tick(across(at), label) for at, label in x.ticks], x.title),
        Axis(bottom, _TOP, [Tick(up(at), label) for at, label in y.ticks], y.title),
        [Shape(each.label, each.style, path(each), each.filled) for each in series if each.runs],
    )


def _clock_ticks(start: datetime, end: datetime, minutes: int) -> list[datetime]:
    step = min(minutes, 60) * MINUTE
    first = ceil(start, step)
    instants = (first + n * step for n in range((end - first) // step + 1))
    return [at for at in instants if minutes <= 60 or madrid_time(at).hour * 60 % minutes == 0]


def _midnights(start: datetime, end: datetime, most: int) -> list[datetime]:
    first, days = madrid_time(start).date(), (end - start).days + 2
    midnights = (datetime.combine(first + timedelta(n), time(), MADRID) for n in range(days))
    within = [midnight for midnight in midnights if start <= midnight <= end]
    if len(firsts := [midnight for midnight in within if midnight.day == 1]) > most // 2:
        within = firsts
    return within[:: max(1, math.ceil(len(within) / most))]


def _time_label(instant: datetime, wording: Wording) -> str:
    local = madrid_time(instant)
    if local.time() != time():
        return wording.time(instant)
    return f"{local.day} {wording.month(local.month)[:3]}"
