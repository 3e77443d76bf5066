"""The file of a year's stress hours."""

from adapters.files.findings import refusal, refusal_by_line
from adapters.files.options import ReadOptions
from adapters.files.overlaps import overlaps
from adapters.files.series import Series
from gateway.rules.errors import InvalidError
from gateway.rules.periods import HOUR, Period, require_aligned

_REFUSED = "The stress hours are refused whole."


def read_stress_hours(data: bytes, options: ReadOptions) -> list[Period]:
    """Read `start,end` rows, in order of time. Raises InvalidError, by line, if any is wrong."""
    series = Series(data, options, None)
    if len(series.time_names) == 1 and not (options.label and options.interval_minutes):
        raise refusal(
            "no_time_column",
            "Stress hours need the columns start and end, or else both the label and the "
            "interval_minutes options.",
        )
    rows = [(entry.line, entry.period) for _, entries in series.curves() for entry in entries]
    for line, period in rows:
        try:
            require_aligned(period, HOUR)
        except InvalidError as error:
            series.findings.set_aside(line, error.detail)
    if series.findings.bad_rows:
        raise refusal_by_line("bad_rows", _REFUSED, series.findings.bad_rows)
    if faults := overlaps(rows):
        raise refusal_by_line("overlapping_periods", _REFUSED, faults)
    if not rows:
        raise refusal("empty_file", "The file has a header but no periods below it.")
    return [period for _, period in rows]
