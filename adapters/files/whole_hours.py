"""Tables whose rows must be whole hours, each given once."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from adapters.tables.findings import Findings, How, refusal, refuse_faults
from adapters.tables.spans import Span, period_of, refuse_overlaps
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import HOUR, require_aligned

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class HourlyFile(Generic[T]):
    periods: list[T]  # by time
    warnings: list[Message]
    how: How


def require_whole_hours(findings: Findings, rows: list[tuple[Span, int]], refused: Message) -> None:
    """Refuse a file unless its rows, in order of time, are all good, whole and distinct hours."""
    for span, line in rows:
        try:
            require_aligned(period_of(span), HOUR)
        except InvalidError as error:
            findings.set_aside(line, error.message)
    refuse_faults("bad_rows", refused, findings.bad_rows)
    refuse_overlaps(rows, refused)
    if not rows:
        raise refusal("empty_file.no_periods")
