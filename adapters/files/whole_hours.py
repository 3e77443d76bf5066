"""Tables whose rows must be whole hours, each given once."""

from adapters.tables.findings import Findings, refusal, refusal_by_line
from adapters.tables.spans import Span, overlaps, period_of
from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, require_aligned


def require_whole_hours(findings: Findings, rows: list[tuple[Span, int]], refused: str) -> None:
    """Take each row's span and line, in order. Any row that was set aside refuses the file too."""
    for span, line in rows:
        try:
            require_aligned(period_of(span), HOUR)
        except InvalidError as error:
            findings.set_aside(line, error.detail)
    if findings.bad_rows:
        raise refusal_by_line("bad_rows", refused, findings.bad_rows)
    if faults := overlaps(rows):
        raise refusal_by_line("overlapping_periods", refused, faults)
    if not rows:
        raise refusal("empty_file", "The file has a header but no periods below it.")
