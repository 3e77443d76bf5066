"""Dates and times as people write them, read as a wall clock and perhaps an offset."""

import re
from collections.abc import Collection, Iterable
from datetime import date
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from adapters.tables.findings import CellError, quote
from adapters.tables.numbers import CELL_POINT, NO_RESULT
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, EPOCH, LATEST

QUARTER, HOUR = 900, 3600  # seconds
DAY = 24 * HOUR
_EARLIEST, _LATEST = int(EARLIEST.timestamp()), int(LATEST.timestamp())
_EXCEL_EPOCH_DAYS = 25_569  # from Excel's day 0 to 1970-01-01
_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    )
    for number, name in enumerate(names.split(), 1)
}
_ABBREVIATED_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 3600, "cest": 7200}

_FLAGS = re.ASCII | re.IGNORECASE
_DATE = (
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|(?:19|2[01])\d{6}"
    r"|\d{1,2}(?: de |[-/. ])[a-z]{3,10}\.?(?: de |[-/. ])\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
)
_STAMP = re.compile(rf"({_DATE})(?:(?:T|,? +|_)(.+))?", _FLAGS)
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)? ?h? ?(?:([ap])\.? ?m\.?)?"
    r" ?(z|utc|gmt|cest|cet)? ?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?",
    _FLAGS,
)
_EXCEL = re.compile(rf"([3-7]\d{{4}})(?:[.,{CELL_POINT}](\d{{1,20}}))?(?: (.+))?", re.ASCII)
_DAY_FRACTION = re.compile(rf"0[.,{CELL_POINT}](\d{{1,20}})", re.ASCII)
_MONTH = re.compile(
    r"\d\d?[-/]20\d\d|20\d\d[-/]\d\d?|([a-z]{3,10})\.?(?: de |[-/ ])\d{2,4}", _FLAGS
)
_UNIX = re.compile(r"(\d{10})(?:000)?", re.ASCII)


_SAMPLED_RANGES = 200
_EDGE = r"(\d\d?)(?::(\d\d))?h?"
_RANGE = rf"{_EDGE} ?(?:-|\u2013|a|to) ?{_EDGE}"
_RANGE_ALONE = re.compile(_RANGE, re.ASCII)
_DATED_RANGE = re.compile(rf"(.+) {_RANGE}", re.ASCII)


class Stamp(NamedTuple):
    wall: int  # seconds from 1970-01-01 00:00 on the file's own clock
    offset: int | None  # seconds ahead of UTC, if the file says
    is_24: bool = False  # written as 24:00


def split(text: str) -> tuple[str, str] | None:
    """Part a cell into its date and its time of day, if it starts with a date."""
    match = _STAMP.fullmatch(text)
    return (match[1], match[2] or "") if match else None


def is_clock(text: str) -> bool:
    return ":" in text and bool(_CLOCK.fullmatch(text))


def is_month(text: str) -> bool:
    """Say whether a cell names a month and no day, as 01/2027, 2027-01 or enero 2027 do."""
    match = _MONTH.fullmatch(text)
    return match is not None and (not match[1] or match[1][:3].lower() in _MONTHS)


def is_serial(text: str) -> bool:
    """Say whether a number could be an Excel date or a Unix time."""
    return bool(_EXCEL.fullmatch(text) or _UNIX.fullmatch(text))


def dates_in(texts: Iterable[str]) -> set[str]:
    """Return the distinct dates that are written in figures, none longer than ten characters."""
    return {match[1] for text in {text[:11] for text in texts} if (match := _STAMP.match(text))}


def is_order_open(day: str) -> bool:
    """Say whether a date could be written either day first or month first."""
    return bool(re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+", day))


def parse_stamp(text: str, date_order: str) -> Stamp:
    """Read a date and time. Raises CellError saying why not."""
    if match := _STAMP.fullmatch(text):
        days, clock = parse_day(match[1], date_order), _parse_clock(match[2] or "0")
    elif match := _EXCEL.fullmatch(text):
        days = int(match[1]) - _EXCEL_EPOCH_DAYS
        clock = _parse_clock(match[3] or f"0.{match[2] or 0}")
    elif match := _UNIX.fullmatch(text):
        days, clock = 0, Stamp(int(match[1]), 0)
    elif not text:
        raise CellError("files.time_blank")
    elif NO_RESULT in text:
        raise CellError("files.formula_without_result")
    else:
        days = clock = None
    if days is None or clock is None:
        raise CellError("files.not_a_time", text=quote(text))
    wall = days * DAY + clock.wall
    if not _EARLIEST <= wall < _LATEST:
        raise CellError(
            "files.outside_years", text=quote(text), first=EARLIEST.year, last=LATEST.year - 1
        )
    return Stamp(wall, clock.offset, clock.is_24)


def parse_stamps(
    texts: Iterable[str], date_order: str
) -> tuple[dict[str, Stamp], dict[str, Message]]:
    """Read many times. Return those that could be read, and the reason for each of the others."""
    found, unreadable = {}, {}
    for text in texts:
        # Most are a date of ten characters and a time of day, and both halves repeat.
        day = _plain_midnight(text[:11], date_order)
        if day and (clock := _parse_clock(text[11:])):
            found[text] = Stamp(day + clock[0], clock[1], clock[2])
            continue
        try:
            found[text] = parse_stamp(text, date_order)
        except CellError as error:
            unreadable[text] = error.message
    return found, unreadable


def midnight(day: str, date_order: str) -> int | None:
    """Return the wall time at which a date starts, or None if it is not a date."""
    try:
        return parse_stamp(day, date_order).wall
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _plain_midnight(head: str, date_order: str) -> int | None:
    is_date = head[10:] in (" ", "T") and split(head[:10]) == (head[:10], "")
    return midnight(head[:10], date_order) if is_date else None


@lru_cache(maxsize=4096)
def parse_day(text: str, date_order: str) -> int | None:
    """Return the days from 1970-01-01 to a date, or None if there is no such date."""
    parts = [part for part in re.findall(r"\d+|[a-z]+", text.lower()) if part != "de"]
    if len(parts) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif parts[0].isdigit() and len(parts[0]) > 2:
        year, month, day = parts
    elif parts[0].isalpha() or (date_order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        found = date(
            int(year) + (2000 if len(year) == 2 else 0),
            int(_MONTHS.get(month[:3], month)),
            int(day),
        )
    except ValueError:
        return None
    return (found - EPOCH.date()).days


@lru_cache(maxsize=4096)
def _parse_clock(text: str) -> Stamp | None:
    if match := _DAY_FRACTION.fullmatch(text):
        # Excel keeps a time as a rounded fraction of a day.
        return Stamp(round(float(f"0.{match[1]}") * DAY / 60) * 60, None)
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if half := match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    wall = hour * 3600 + minute * 60 + second + round(float(f"0.{match[4] or 0}"))
    offset = _ABBREVIATED_ZONES[match[6].lower()] if match[6] else None
    if match[7]:
        offset = (int(match[8]) * 3600 + int(match[9] or 0) * 60) * (-1 if match[7] == "-" else 1)
    if minute > 59 or second > 59 or wall > DAY or abs(offset or 0) > 14 * 3600:
        return None
    return Stamp(wall, offset, hour == 24)


def is_range(text: str) -> bool:
    """Say whether a cell holds a whole period, such as 18:00-18:15."""
    return bool(_RANGE_ALONE.fullmatch(text))


def are_ranges(texts: Collection[str]) -> bool:
    """Tell 04:00-05:00 from a time with an offset: most ranges last an hour or less."""
    sample = list(islice(texts, _SAMPLED_RANGES))
    short = 0
    for match in filter(None, map(_DATED_RANGE.fullmatch, sample)):
        start_hour, start_minute, end_hour, end_minute = (int(n or 0) for n in match.groups()[1:])
        minutes = (end_hour - start_hour) * 60 + end_minute - start_minute
        short += 0 < minutes % 1440 <= 60 or end_hour > 12  # no zone is that far behind UTC
    return 2 * short > len(sample)


def both_ends(text: str) -> tuple[str, str]:
    if match := _DATED_RANGE.fullmatch(text):
        day, start_hour, start_minute, end_hour, end_minute = match.groups("00")
        return f"{day} {start_hour}:{start_minute}", f"{day} {end_hour}:{end_minute}"
    return text, text
