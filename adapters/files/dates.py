"""Whether a file writes the day or the month first."""

from collections.abc import Iterable

from adapters.files import stamps
from adapters.files.findings import Findings, quote, refusal
from adapters.files.options import ReadOptions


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
