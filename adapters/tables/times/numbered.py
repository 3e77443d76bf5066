"""Times of day written as whole numbers: hours 1 to 25, quarter-hours 1 to 100, H1Q1 or 1815."""

import re
from collections import defaultdict
from collections.abc import Iterable

from adapters.tables.findings import refusal
from adapters.tables.times import stamps
from adapters.tables.times.clock import Clock
from adapters.tables.times.stamps import DAY, HOUR, QUARTER, Stamp

_NUMBERED = re.compile(r"(.+) [Hh]?(\d{1,4})(?:[.,]0)?", re.ASCII)
_HOUR_AND_QUARTER = re.compile(r"(?:(.+) )?H?(\d\d?)[ _-]?Q([1-4])", re.ASCII | re.IGNORECASE)


def names_quarter(text: str) -> bool:
    """Say whether a cell, perhaps after a date, counts an hour and its quarter, as H19Q2 does."""
    return bool(_HOUR_AND_QUARTER.fullmatch(text))


def numbered_stamps(
    texts: Iterable[str], date_order: str, clock: Clock, step: int | None
) -> dict[str, Stamp]:
    """Read the texts that are a date and a number. Those that fit no day are left out."""
    days: dict[int, dict[str, int]] = defaultdict(dict)
    for text in texts:
        if match := _HOUR_AND_QUARTER.fullmatch(text):
            number = (int(match[2]) - 1) * 4 + int(match[3])
        elif match := None if ":" in text else _NUMBERED.fullmatch(text):
            number = int(match[2])
        else:
            continue
        if number >= 0 and (midnight := stamps.midnight(match[1] or "", date_order)) is not None:
            days[midnight][text] = number
    numbers = {number for day in days.values() for number in day.values()}
    if max(numbers, default=0) > 100 and all(n % 5 == 0 and n % 100 < 60 for n in numbers):
        return {
            text: Stamp(midnight + n // 100 * HOUR + n % 100 * 60, None, n == 2400)
            for midnight, day in days.items()
            for text, n in day.items()
            if n <= 2400
        }
    step = step or _step(numbers)
    found = {}
    for midnight, day in days.items():
        found.update(_day(midnight, day, step, clock))
    return found


def _step(numbers: set[int]) -> int:
    beyond_hours = [number for number in numbers if 25 < number <= 100]
    if len(beyond_hours) <= 1 and len(numbers) > len(beyond_hours):
        return HOUR
    if max(beyond_hours, default=96) in (92, 96, 100):
        return QUARTER
    raise refusal("ambiguous_interval.numbered", last=max(beyond_hours))


def _day(midnight: int, numbers: dict[str, int], step: int, clock: Clock) -> dict[str, Stamp]:
    start, end = clock.instants(midnight), clock.instants(midnight + DAY)
    length = end[0] - start[0] if start and end else DAY
    if length == DAY or _follows_clock(set(numbers.values()), step, length):
        return {
            text: Stamp(midnight + n * step, None, n * step == DAY)
            for text, n in numbers.items()
            if n * step <= DAY
        }
    found = {}
    for text, n in numbers.items():
        if n * step <= length:
            instant = start[0] + n * step
            wall = clock.wall(instant)
            found[text] = Stamp(wall, wall - instant, n * step == length)
    return found


def _follows_clock(numbers: set[int], step: int, length: int) -> bool:
    """Say whether the numbers of a 23- or 25-hour day are the clock's rather than a count."""
    if step != HOUR:
        return max(numbers) * step == DAY and 0 not in numbers
    if length < DAY:
        return not {2, 3} <= numbers or max(numbers) == (23 if 0 in numbers else 24)
    return 24 not in numbers if 0 in numbers else max(numbers) == 24
