"""What a table may leave unsaid about its times: day or month first, the epoch and the zone."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, tzinfo

from adapters.tables import headers
from adapters.tables.findings import Findings, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.table import Table
from adapters.tables.times import stamps
from gateway.core.messages import Message
from gateway.core.periods import MADRID

_AM_OR_PM = re.compile(r"\d ?[ap]\.? ?m\b", re.IGNORECASE)


# Headers write GMT+1 both for Madrid's clock and for a clock that never changes.
_WITH_OFFSET = re.compile(r"(utc|gmt) ?[+-] ?0?[1-9]", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d:\d\d")  # a title's own time, such as that of printing


def date_order(texts: Collection[str], options: ReadOptions, findings: Findings) -> str:
    """Return `dmy`, unless the options or the file's own dates say `mdy`."""
    dates = sorted(filter(stamps.is_order_open, stamps.dates_in(texts)))
    if not dates:
        findings.how["date_order"] = None
        return "dmy"
    order = options.date_order or _shown_by(dates, texts)
    findings.how["date_order"] = order
    if order == "mdy" and not options.date_order:
        findings.warn("files.dates_month_first")
    return order


def require_known_epoch(table: Table, column: int, texts: Iterable[str]) -> None:
    """Refuse bare numbers in a 1904 workbook: they may be pasted from one that counts from 1900."""
    if table.counts_from_1904 and any(map(stamps.is_serial, texts)):
        raise table.refusal("ambiguous_dates.from_1904", header=quote(table.header[column]))


def _shown_by(dates: list[str], texts: Collection[str]) -> str:
    day_first, month_first = _days(dates, "dmy"), _days(dates, "mdy")
    either = [text for text in dates if len(_days([text], "dmy") | _days([text], "mdy")) == 2]
    if len(month_first) > len(day_first):
        # One mistyped date must not turn a run of days into a run of months.
        if len(either) < 2 or not _is_run(day_first) or _is_run(month_first):
            return "mdy"
        odd = next(text for text in dates if stamps.parse_day(text, "dmy") is None)
        doubt = Message("files.dates_one_month_first", odd=quote(odd))
    elif len(month_first) < len(day_first) or not either:
        return "dmy"
    elif _is_run(month_first) and not _is_run(day_first):
        doubt = Message("files.dates_a_month_apart", first=quote(dates[0]), second=quote(dates[1]))
    elif any(map(_AM_OR_PM.search, texts)):
        doubt = Message("files.dates_am_pm", date=quote(either[0]))
    else:
        return "dmy"
    raise refusal("ambiguous_dates.order", doubt=doubt, option="date_order")


def _days(dates: list[str], order: str) -> set[int]:
    return {day for text in dates if (day := stamps.parse_day(text, order)) is not None}


def _is_run(days: set[int]) -> bool:
    return not days or max(days) - min(days) < len(days)


def zone_of(header: str, options: ReadOptions) -> tzinfo:
    """Return the zone of a column's times that have no offset."""
    return UTC if _says_utc(header) else options.zone or MADRID


def require_known_zone(
    header: str, titles: Sequence[str], options: ReadOptions, findings: Findings
) -> None:
    """Refuse to assume Madrid's clock where the table mentions another, and otherwise say so."""
    if options.timezone or _says_utc(header):
        return
    for text in (header, *(title for title in titles if not _TIME_OF_DAY.search(title))):
        if headers.has(text, headers.UNIVERSAL_TIME):
            raise refusal("ambiguous_timezone", text=quote(text), option="timezone")
    findings.warn("files.read_as_madrid")


def _says_utc(header: str) -> bool:
    return headers.has(header, headers.UNIVERSAL_TIME) and not _WITH_OFFSET.search(header)
