"""Programme files: a unit's planned power. One is taken whole or not at all."""

from dataclasses import dataclass

from adapters.files.findings import How, on_lines, quote, refusal, refusal_by_line
from adapters.files.options import ReadOptions
from adapters.files.series import Series
from adapters.files.spans import Span, overlaps, period_of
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
    given = [(span, line, value) for span, line, value, _ in entries if value]
    periods = []
    code = "bad_rows"
    for span, line, value in given:
        try:
            periods.append(_planned(span, value, series))
        except ValueError as error:
            findings.set_aside(line, str(error), series.value_name)
        except InvalidError as error:
            findings.set_aside(line, error.detail)
            code = error.code
    if findings.bad_rows:
        raise refusal_by_line(code, _REFUSED, findings.bad_rows)
    if faults := overlaps((span, line) for span, line, _ in given):
        raise refusal_by_line("overlapping_periods", _REFUSED, faults)
    if not periods:
        raise refusal("empty_programme", f"No row has a value in {quote(series.value_name)}.")
    if blank := [line for _, line, value, _ in entries if not value]:
        findings.warn(f"Periods with a blank value have no programme: {on_lines(blank)}.")
    return ProgrammeFile(periods, findings.warnings, findings.how)


def _planned(span: Span, value: str, series: Series) -> ProgrammePeriod:
    kw = series.unit.kw(series.number(value), span[1] - span[0])
    if kw > MAX_KW:
        raise ValueError(f"{quote(value)} {series.unit.name} is more than any unit can draw.")
    planned = ProgrammePeriod(period_of(span), kw)
    check_programme([planned])
    return planned
