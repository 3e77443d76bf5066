"""What a download's time cells say, and how long the rows of each day are."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from adapters.tables.findings import CellError, quote
from adapters.tables.times import stamps
from adapters.tables.times.stamps import DAY, HOUR, QUARTER

_MOST_HOURS = 25
_COUNT = re.compile(r"(\d{1,3})(?:[.,]0)?", re.ASCII)
_PAST_MIDNIGHT = re.compile(r"(2[45]):([0-5]\d)(?::00)?", re.ASCII)
_FRACTION = re.compile(r"0[.,]\d{3,}", re.ASCII)
_SEASONS = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "0,0": 0, "1,0": 1, "": None}


class Label(NamedTuple):
    midnight: int  # the wall time at which the row's day starts
    mark: int  # a count of intervals, or seconds on the clock from that midnight
    season: int | None = None  # 1 in summer time


def are_counted(hours: Iterable[str]) -> bool:
    """Say whether a column numbers its intervals, rather than gives times of day."""
    texts = Counter(hours)
    return 2 * sum(n for text, n in texts.items() if _COUNT.fullmatch(text)) > texts.total()


def are_fractions(hours: Iterable[str]) -> bool:
    """Say whether a spreadsheet has left the times as parts of a day, so that 24:00 is 1."""
    return any(map(_FRACTION.fullmatch, set(hours)))


@lru_cache(maxsize=4096)
def parse_midnight(text: str, date_order: str) -> int:
    wall = stamps.midnight(text, date_order)
    if wall is None or wall % DAY:
        raise CellError("files.not_a_date", text=quote(text))
    return wall


@lru_cache(maxsize=256)
def parse_count(text: str) -> int:
    if match := _COUNT.fullmatch(text):
        return int(match[1])
    raise CellError("files.hour_not_whole", text=quote(text))


@lru_cache(maxsize=256)
def parse_time(text: str, *, as_fraction: bool) -> int:
    """Return the seconds from midnight, up to 25:59."""
    if match := _PAST_MIDNIGHT.fullmatch(text):
        return int(match[1]) * HOUR + int(match[2]) * 60
    if as_fraction and text in {"1", "1.0", "1,0"}:
        return DAY
    wall = None if _COUNT.fullmatch(text) else stamps.midnight(f"2020-01-01 {text}", "dmy")
    if wall is None:
        raise CellError("files.hour_not_time", text=quote(text))
    if stamps.parse_stamp(f"2020-01-01 {text}", "dmy").offset is not None:
        raise CellError("files.hour_has_offset", text=quote(text))
    return wall - parse_midnight("2020-01-01", "dmy")


def parse_seasonal(text: str, season: str, date_order: str, *, is_end: bool) -> Label:
    """Read i-DE's cells. An end at 00:00 closes the day before."""
    stamp = stamps.parse_stamp(text, date_order)
    if stamp.offset is not None:
        raise CellError("files.time_has_offset", text=quote(text))
    if season not in _SEASONS:
        raise CellError("files.unknown_season", season=quote(season))
    midnight = (stamp.wall - is_end) // DAY * DAY
    return Label(midnight, stamp.wall - midnight, _SEASONS[season])


def steps(days: dict[int, set[int]], *, counted: bool) -> dict[int, int | None]:
    """Return the seconds in the rows of each of a curve's days, or None where that is in doubt.

    A meter may change from hours to quarter-hours, and one mistyped label must not pass for that.
    """
    quarterly = {day for day, marks in days.items() if _is_quarterly(marks, counted=counted)}
    found: dict[int, int | None] = {}
    for day, marks in days.items():
        step = QUARTER if day in quarterly else HOUR
        strays = 0 if counted else sum(mark % step != 0 for mark in marks)
        may_be_quarters = bool(quarterly) and step == HOUR and (counted or len(marks) < 4)
        is_other_step = strays > 1 and 3 * strays >= len(marks)
        found[day] = None if may_be_quarters or is_other_step else step
    return found


def _is_quarterly(marks: set[int], *, counted: bool) -> bool:
    if counted:
        return sum(mark > _MOST_HOURS for mark in marks) > 2
    return 4 * sum(mark % (2 * QUARTER) == QUARTER for mark in marks) >= len(marks)
