"""Whether a file writes the day or the month first, and from when it counts days."""

from collections.abc import Iterable

from adapters.files import stamps
from adapters.files.findings import Findings, quote, refusal
from adapters.files.options import ReadOptions
from adapters.files.table import Table


def date_order(texts: Iterable[str], options: ReadOptions, findings: Findings) -> str:
    """Give `dmy`, unless the options or the file's own dates say `mdy`."""
    dates = sorted(filter(stamps.is_order_open, stamps.dates_in(texts)))
    if not dates:
        findings.how["date_order"] = None
        return "dmy"
    order = options.date_order or _shown_by(dates)
    findings.how["date_order"] = order
    if order == "mdy" and not options.date_order:
        findings.warn("Dates were read month first, since some make no sense day first.")
    return order


def require_known_epoch(table: Table, column: int, texts: Iterable[str]) -> None:
    """A bare number may have been pasted from a workbook that counts days from 1900."""
    if table.counts_from_1904 and any(map(stamps.is_serial, texts)):
        raise refusal(
            "ambiguous_dates",
            f"{quote(table.header[column])} holds plain numbers, in a workbook that counts days "
            "from 1904. Format the column as dates, and check them.",
            line=table.header_line,
        )


def _shown_by(dates: list[str]) -> str:
    day_first, month_first = _days(dates, "dmy"), _days(dates, "mdy")
    if len(month_first) > len(day_first):
        return "mdy"
    if len(month_first) == len(day_first) and _is_run(month_first) and not _is_run(day_first):
        raise refusal(
            "ambiguous_dates",
            f"{quote(dates[0])} and {quote(dates[1])} are a month apart if the day comes first, "
            "and a day apart if the month does. Set the date_order option to dmy or mdy.",
            option="date_order",
        )
    return "dmy"


def _days(dates: list[str], order: str) -> set[int]:
    return {day for text in dates if (day := stamps.parse_day(text, order)) is not None}


def _is_run(days: set[int]) -> bool:
    return not days or max(days) - min(days) < len(days)
