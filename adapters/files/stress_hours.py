"""The file of a year's stress hours."""

from dataclasses import dataclass

from adapters.files.whole_hours import require_whole_hours
from adapters.tables.columns import header_score
from adapters.tables.findings import How, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import Series
from adapters.tables.spans import period_of
from adapters.tables.table import open_table
from gateway.core.periods import Period

_REFUSED = "The stress hours are refused whole."


@dataclass(frozen=True, slots=True)
class StressHoursFile:
    periods: list[Period]  # by time
    warnings: list[str]
    how: How


def read_stress_hours(data: bytes, options: ReadOptions) -> StressHoursFile:
    """Read `start,end` rows. Raises InvalidError, by line, if any is wrong."""
    series = Series(open_table(data, header_score, "start,end", options.sheet), options, None)
    if len(series.time_names) == 1 and not (options.label and options.interval_minutes):
        raise refusal(
            "no_time_column",
            "Stress hours need the columns start and end, or else both the label and the "
            "interval_minutes options.",
        )
    rows = sorted(entry[:2] for _, entries in series.curves() for entry in entries)
    require_whole_hours(series.findings, rows, _REFUSED)
    periods = [period_of(span) for span, _ in rows]
    return StressHoursFile(periods, series.findings.warnings, series.findings.how)
