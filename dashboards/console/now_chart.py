"""The Now page's chart: need, ordered and delivered so far, and the plan ahead."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import groupby, pairwise
from typing import NamedTuple

from dashboards.console import charts
from dashboards.console.wording import Wording
from gateway.core.periods import HOUR, MINUTE, QUARTER, Period, ceil, floor, merge
from gateway.monitoring.rules.board import Board
from gateway.monitoring.store.history import STEP, Point
from gateway.orders.rules.verification import ZERO

_SOON = 2 * HOUR  # a shift that starts later would only squeeze the present one
_AHEAD = 3 * HOUR
_MARGIN = 5 * MINUTE


class Levels(NamedTuple):
    need_kw: Decimal | None
    ordered_kw: Decimal
    cover_kw: Decimal | None  # the most that may have been delivered, or what the plan counts on
    delivered_kw: Decimal | None = None


Stretch = tuple[datetime, datetime, Levels]


def of_board(board: Board, history: Sequence[Point], wording: Wording) -> charts.Chart:
    now, t = board.now, wording.t
    ends = (shift.period.end for shift in board.shifts if shift.period.start <= now + _SOON)
    last = min(max(ends), now + _AHEAD)
    since = min(now, board.shifts[0].period.start) - QUARTER  # earlier shifts would set the scale
    history = [point for point in history if point.at >= since]
    found = list(_joined([*_past(history, now), *_plan(board, last)]))
    delivered = [(a, b, x.delivered_kw) for a, b, x in found]
    if board.running.orders:  # the history may be a moment behind
        delivered.append((now, now, board.running.live.delivered_kw))
    unknown = [
        (a, b, x.delivered_kw, x.cover_kw)
        for a, b, x in found
        if x.delivered_kw is not None and x.cover_kw and x.delivered_kw < x.cover_kw
    ]
    short = [
        (a, b, x.cover_kw, x.need_kw)
        for a, b, x in found
        if x.need_kw and x.cover_kw is not None and x.cover_kw < x.need_kw
    ]
    powers = [kw for *_, levels in found for kw in levels] + [kw for *_, kw in delivered]
    y = charts.number_axis(powers, "MW", wording, per=1000)
    first = min([now, *(point.at for point in history)])
    x = charts.time_axis(floor(first - _MARGIN, _MARGIN), ceil(last + _MARGIN, _MARGIN), wording, 9)
    series = [
        charts.curve(t("Now"), "present", [(now, y.low), (now, y.high)]),
        charts.areas(t("Short", context="power"), "excess", short),
        charts.areas(t("Unknown", context="power"), "unknown", unknown),
        charts.steps(t("Need"), "limit", [(a, b, x.need_kw) for a, b, x in found]),
        charts.steps(t("Ordered"), "reference", [(a, b, x.ordered_kw) for a, b, x in found]),
        charts.steps(t("Delivered"), "main", delivered),
    ]
    return charts.plot(x, y, series, height=220)


def _past(history: Sequence[Point], now: datetime) -> Iterator[Stretch]:
    for p in history:
        if p.at < now:
            high_kw = None if p.delivered_kw is None else p.delivered_kw + p.unknown_kw
            levels = Levels(p.need_kw, p.ordered_kw, high_kw, p.delivered_kw)
            yield p.at, min(p.at + STEP, now), levels


def _plan(board: Board, until: datetime) -> Iterator[Stretch]:
    edges = {at for shift in board.shifts for at in (shift.period.start, shift.period.end)}
    for start, end in pairwise(
        [board.now, *sorted(a for a in edges if board.now < a < until), until]
    ):
        if shifts := [shift for shift in board.shifts if start in shift.period]:
            need_kw = sum((s.need_kw or ZERO for s in shifts), ZERO)
            short_kw = sum((s.short_kw or ZERO for s in shifts if s.is_short), ZERO)
            ordered_kw = sum((s.ordered_kw for s in shifts), ZERO)
            yield start, end, Levels(need_kw or None, ordered_kw, need_kw - short_kw)


def _joined(stretches: Sequence[Stretch]) -> Iterator[Stretch]:
    """Join neighbours at the same levels. A stretch of which nothing is known stays a gap."""
    for levels, alike in groupby(stretches, lambda stretch: stretch[2]):
        for period in merge(Period(start, end) for start, end, _ in alike):
            yield period.start, period.end, levels
