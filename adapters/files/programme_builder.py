"""A programme as it is gathered from a file's values, whatever their layout."""

from dataclasses import dataclass
from decimal import Decimal

from adapters.tables.findings import Findings, How, on_lines, refusal, refusal_by_line
from adapters.tables.spans import Span, overlaps, period_of
from adapters.tables.units import Unit
from gateway.core.errors import InvalidError
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.schedules.rules.programmes import ProgrammePeriod, check_programme

REFUSED = "The programme is refused whole."


@dataclass(frozen=True, slots=True)
class ProgrammeFile:
    periods: list[ProgrammePeriod]  # by time
    warnings: list[str]
    how: How


class Plan:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._rows: list[tuple[Span, int, ProgrammePeriod]] = []
        self._blank: set[int] = set()
        self._code = "bad_rows"

    def add(self, span: Span, line: int, value: Decimal, unit: Unit, step: int = 0) -> None:
        """An energy is for each `step` seconds, or else the whole span.

        Raises ValueError for a value that no unit could draw.
        """
        kw = unit.kw(value, step or span[1] - span[0])
        if kw > MAX_KW:
            raise ValueError(f"{value:f} {unit.name} is more than any unit can draw.")
        try:
            planned = ProgrammePeriod(period_of(span), kw)
            check_programme([planned])
        except InvalidError as error:
            self._findings.set_aside(line, error.detail)
            self._code = error.code
        else:
            self._rows.append((span, line, planned))

    def leave_blank(self, line: int) -> None:
        self._blank.add(line)

    def finish(self, where: str) -> ProgrammeFile:
        """Give the programme, or refuse it by line. `where` names the place of its values."""
        findings = self._findings
        rows = sorted(self._rows, key=lambda row: row[:2])
        if findings.bad_rows:
            raise refusal_by_line(self._code, REFUSED, findings.bad_rows)
        if faults := overlaps(row[:2] for row in rows):
            raise refusal_by_line("overlapping_periods", REFUSED, faults)
        if not rows:
            raise refusal("empty_programme", f"No row has a value in {where}.")
        if self._blank:
            findings.warn(f"Periods with a blank value have no programme: {on_lines(self._blank)}.")
        return ProgrammeFile([row[2] for row in rows], findings.warnings, findings.how)
