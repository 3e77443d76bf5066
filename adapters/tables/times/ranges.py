"""A period written in one cell, such as 18:00-18:15."""

import re
from collections.abc import Collection
from itertools import islice

_SAMPLE = 200
_TIME = r"(\d\d?)(?::(\d\d))?h?"
_RANGE = rf"{_TIME} ?(?:-|\u2013|a|to) ?{_TIME}"
_ALONE = re.compile(_RANGE, re.ASCII)
_AFTER_DATE = re.compile(rf"(.+) {_RANGE}", re.ASCII)


def is_range(text: str) -> bool:
    return bool(_ALONE.fullmatch(text))


def are_ranges(texts: Collection[str]) -> bool:
    """Tell 04:00-05:00 from a time with an offset: most ranges last an hour or less."""
    sample = list(islice(texts, _SAMPLE))
    short = 0
    for match in filter(None, map(_AFTER_DATE.fullmatch, sample)):
        start_hour, start_minute, end_hour, end_minute = (int(n or 0) for n in match.groups()[1:])
        minutes = (end_hour - start_hour) * 60 + end_minute - start_minute
        short += 0 < minutes % 1440 <= 60 or end_hour > 12  # no zone is that far behind UTC
    return 2 * short > len(sample)


def both_ends(text: str) -> tuple[str, str]:
    if match := _AFTER_DATE.fullmatch(text):
        day, start_hour, start_minute, end_hour, end_minute = match.groups("00")
        return f"{day} {start_hour}:{start_minute}", f"{day} {end_hour}:{end_minute}"
    return text, text
