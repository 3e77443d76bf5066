"""The data rows of a K file: one for each day with its hours, or one for each quarter-hour."""

import re
from calendar import monthrange
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from adapters.tables.findings import CellError, Findings, quote
from adapters.tables.numbers import parse_number
from adapters.tables.times import stamps
from gateway.core.periods import EARLIEST, HOUR, LATEST, MADRID, QUARTER, Period, madrid

Row = tuple[int, list[str]]  # its line, and its cells up to the last that is not blank
K = dict[datetime, Decimal]  # by the start of each quarter-hour

WEEKDAYS = "LMXJVSD"
DAY_LABEL = re.compile(rf"([{WEEKDAYS}]?)\s*([0-9]{{1,2}})", re.IGNORECASE)

_ABOVE, _AT_MOST = -1, 20  # as the HTTP interface takes it


class _Value(NamedTuple):
    line: int
    period: Period
    text: str


def whole_day(day: date) -> Period:
    start, end = (datetime.combine(day + timedelta(n), time(), MADRID) for n in (0, 1))
    return Period(start, end)


def day_of(label: str, month: date) -> date:
    """Read a label such as `J 01`. Raises CellError if that month has no such day."""
    match = DAY_LABEL.fullmatch(label)
    if not match:
        raise CellError("files.k_not_a_day", label=quote(label))
    if 1 <= int(match[2]) <= monthrange(month.year, month.month)[1]:
        day = month.replace(day=int(match[2]))
        if match[1].upper() in ("", WEEKDAYS[day.weekday()]):
            return day
    raise CellError("files.k_day_not_in_month", label=quote(label), month=month)


def read_hourly(rows: Iterable[Row], month: date, findings: Findings) -> K:
    def hours(line: int, cells: list[str]) -> list[_Value]:
        day = day_of(cells[0], month)
        span, texts = whole_day(day), cells[1:]
        if len(texts) != span.hours:
            raise CellError("files.k_hour_count", day=day, hours=span.hours, count=len(texts))
        starts = (span.start + n * HOUR for n in range(len(texts)))
        return [
            _Value(line, Period(start, start + HOUR), text)
            for start, text in zip(starts, texts, strict=True)
        ]

    return _by_quarter(_values(rows, hours, findings), findings)


def read_quarter_hourly(rows: Iterable[Row], findings: Findings) -> K:
    last_hour: dict[date, int] = defaultdict(int)

    def quarter(line: int, cells: list[str]) -> list[_Value]:
        if len(cells) != 4:
            raise CellError("files.k_four_cells")
        day, hour = _date(cells[0]), _ordinal(cells[1], "files.k_not_an_hour", 25)
        span = whole_day(day)
        last_hour[day] = max(last_hour[day], hour)
        if hour > span.hours:
            raise CellError("files.k_no_such_hour", day=day, hours=span.hours, hour=hour)
        number = _ordinal(cells[2], "files.k_not_a_quarter", 4)
        start = span.start + (hour - 1) * HOUR + (number - 1) * QUARTER
        return [_Value(line, Period(start, start + QUARTER), cells[3])]

    values = list(_values(rows, quarter, findings))
    # A clock-change day that ends at hour 24 may be numbered by the clock, and so be an hour out.
    hours = {day: whole_day(day).hours for day, last in last_hour.items() if last == 24}
    doubtful = {day: count for day, count in hours.items() if count != 24}
    kept = []
    for value in values:
        if (day := value.period.start.astimezone(MADRID).date()) in doubtful:
            findings.set_aside(value.line, "files.k_ends_at_24", day=day, hours=doubtful[day])
        else:
            kept.append(value)
    return _by_quarter(kept, findings)


def _values(
    rows: Iterable[Row], read: Callable[[int, list[str]], list[_Value]], findings: Findings
) -> Iterator[_Value]:
    for line, cells in rows:
        try:
            yield from read(line, cells)
        except CellError as error:
            findings.set_aside(line, error.message)


def _by_quarter(values: Iterable[_Value], findings: Findings) -> K:
    """Return K by quarter-hour. A period that is given two different values gets neither."""
    given: dict[Period, dict[Decimal, int]] = defaultdict(dict)
    for line, period, text in values:
        try:
            given[period].setdefault(_factor(text), line)
        except CellError as error:
            findings.set_aside(line, "files.k_at", "k", start=madrid(period.start), error=error)
    k: K = {}
    for period, lines in sorted(given.items()):
        if len(lines) == 1:
            k |= dict.fromkeys(period.quarters(), next(iter(lines)))
        elif lines:
            first, *_, last = lines.values()
            findings.set_aside(last, "files.k_twice", "k", first=first, start=madrid(period.start))
    return k


def _factor(text: str) -> Decimal:
    """Read K, which is too small to have a thousands mark: either mark is the decimal one."""
    k = parse_number(text, "comma" if "," in text else "point")
    if not _ABOVE < k <= _AT_MOST:
        raise CellError("files.k_out_of_range", above=_ABOVE, at_most=_AT_MOST, text=quote(text))
    return k


def _date(text: str) -> date:
    stamp = stamps.parse_stamp(text, "dmy")
    midnight = datetime.fromtimestamp(stamp.wall, UTC)
    if stamp.wall % stamps.DAY or not EARLIEST <= midnight < LATEST:
        raise CellError("files.k_not_a_date", text=quote(text))
    return midnight.date()


def _ordinal(text: str, code: str, most: int) -> int:
    match = re.fullmatch(r"([0-9]{1,2})(?:[.,]0+)?", text)
    if not match or not 1 <= int(match[1]) <= most:
        raise CellError(code, text=quote(text), most=most)
    return int(match[1])
