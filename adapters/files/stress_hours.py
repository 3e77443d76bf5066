"""The file of a year's stress hours."""

from adapters.tables.columns import header_score
from adapters.tables.findings import refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import HourlyFile, Series, require_whole_hours
from adapters.tables.spans import period_of
from adapters.tables.table import open_table
from gateway.core.messages import Message
from gateway.core.periods import Period


def read_stress_hours(data: bytes, options: ReadOptions) -> HourlyFile[Period]:
    """Read `start,end` rows. Raises InvalidError, by line, if any is wrong."""
    series = Series(open_table(data, header_score, "start,end", options.sheet), options, None)
    if len(series.time_names) == 1 and not (options.label and options.interval_minutes):
        raise refusal("no_time_column.stress_hours")
    rows = sorted(entry[:2] for _, entries in series.curves() for entry in entries)
    require_whole_hours(series.findings, rows, Message("files.stress_hours_refused"))
    periods = [period_of(span) for span, _ in rows]
    return HourlyFile(periods, series.findings.warnings, series.findings.how)
