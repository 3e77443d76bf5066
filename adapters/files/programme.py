"""Programme files: a unit's planned power. One is taken whole or not at all."""

from dataclasses import dataclass

from adapters.files.findings import How, on_lines, quote, refusal, refusal_by_line
from adapters.files.options import ReadOptions
from adapters.files.overlaps import overlaps
from adapters.files.series import Entry, Series
from gateway.rules.errors import InvalidError
from gateway.rules.metering import MAX_KW
from gateway.rules.programmes import ProgrammePeriod, check_programme

_REFUSED = "The programme is refused whole."


@dataclass(frozen=True, slots=True)
class ProgrammeFile:
    periods: list[ProgrammePeriod]  # by time
    warnings: list[str]
    how: How


def read_programme(data: bytes, options: ReadOptions) -> ProgrammeFile:
    """Read a programme. Raises InvalidError, by line, if any row is wrong."""
    series = Series(data, options, "kw")
    findings = series.findings
    curves = [entries for _, entries in series.curves()]
    if len(curves) > 1:
        raise refusal(
            "several_cups",
            "A programme is for a whole unit, and this file holds several supply points. Add "
            "them up, or set the cups option.",
            option="cups",
        )
    entries = [entry for curve in curves for entry in curve]
    given = [entry for entry in entries if entry.value]
    periods = []
    code = "bad_rows"
    for entry in given:
        try:
            periods.append(_planned(entry, series))
        except ValueError as error:
            findings.set_aside(entry.line, str(error), series.value_name)
        except InvalidError as error:
            findings.set_aside(entry.line, error.detail)
            code = error.code
    if findings.bad_rows:
        raise refusal_by_line(code, _REFUSED, findings.bad_rows)
    if faults := overlaps((entry.line, entry.period) for entry in given):
        raise refusal_by_line("overlapping_periods", _REFUSED, faults)
    if not periods:
        raise refusal("empty_programme", f"No row has a value in {quote(series.value_name)}.")
    if blank := [entry.line for entry in entries if not entry.value]:
        findings.warn(f"Periods with a blank value have no programme: {on_lines(blank)}.")
    return ProgrammeFile(periods, findings.warnings, findings.how)


def _planned(entry: Entry, series: Series) -> ProgrammePeriod:
    kw = series.unit.kw(series.number(entry.value), entry.period.length)
    if kw > MAX_KW:
        raise ValueError(f"{quote(entry.value)} {series.unit.name} is more than any unit can draw.")
    planned = ProgrammePeriod(entry.period, kw)
    check_programme([planned])
    return planned
