"""A programme as it is gathered from a file's values, whatever their layout."""

from dataclasses import dataclass
from decimal import Decimal

from adapters.tables.findings import CellError, Findings, How, on_lines, refusal, refuse_faults
from adapters.tables.spans import Span, period_of, refuse_overlaps
from adapters.tables.units import Unit
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.schedules.rules.programmes import ProgrammePeriod, check_programme

REFUSED = Message("files.programme_refused")


@dataclass(frozen=True, slots=True)
class ProgrammeFile:
    periods: list[ProgrammePeriod]  # by time
    warnings: list[Message]
    how: How


class ProgrammeBuilder:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._rows: list[tuple[Span, int, ProgrammePeriod]] = []
        self._blank: set[int] = set()
        self._code = "bad_rows"

    def add(self, span: Span, line: int, value: Decimal, unit: Unit, step: int = 0) -> None:
        """Add a power, or an energy for each `step` seconds or else for the whole span.

        Raises CellError for a value that no unit could draw.
        """
        kw = unit.kw(value, step or span[1] - span[0])
        if kw > MAX_KW:
            raise CellError("files.over_unit_limit", value=value, unit=unit.name)
        try:
            planned = ProgrammePeriod(period_of(span), kw)
            check_programme([planned])
        except InvalidError as error:
            self._findings.set_aside(line, error.message)
            self._code = error.code
        else:
            self._rows.append((span, line, planned))

    def leave_blank(self, line: int) -> None:
        self._blank.add(line)

    def finish(self, where: str) -> ProgrammeFile:
        """Return the programme, or refuse it by line. `where` names the place of its values."""
        findings = self._findings
        rows = sorted(self._rows, key=lambda row: row[:2])
        refuse_faults(self._code, REFUSED, findings.bad_rows)
        refuse_overlaps((row[:2] for row in rows), REFUSED)
        if not rows:
            raise refusal("empty_programme.no_value", where=where)
        if self._blank:
            findings.warn("files.programme_blanks", lines=on_lines(self._blank))
        return ProgrammeFile([row[2] for row in rows], findings.warnings, findings.how)
