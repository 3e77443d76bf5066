"""Periods as pairs of Unix times, which are many times cheaper to make, sort and compare."""

from collections.abc import Iterable
from datetime import UTC, datetime

from adapters.tables.findings import MAX_BAD_ROWS, refuse_faults
from gateway.core.errors import Fault
from gateway.core.messages import Message
from gateway.core.periods import Period

Span = tuple[int, int]

_CONFLICT = Message("files.readings_conflict")


def span_of(period: Period) -> Span:
    return int(period.start.timestamp()), int(period.end.timestamp())


def period_of(span: Span) -> Period:
    return Period(datetime.fromtimestamp(span[0], UTC), datetime.fromtimestamp(span[1], UTC))


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return the time that `spans` cover, as the fewest spans, in order."""
    runs: list[Span] = []
    for start, end in sorted(spans):
        if runs and start <= runs[-1][1]:
            runs[-1] = runs[-1][0], max(end, runs[-1][1])
        else:
            runs.append((start, end))
    return runs


def refuse_overlaps(rows: Iterable[tuple[Span, int]], summary: Message = _CONFLICT) -> None:
    """Refuse a file whose spans overlap. Each comes with its line, in order of time."""
    faults = []
    furthest, furthest_line = (0, 0), 0
    for span, line in rows:
        if furthest_line and span[0] < furthest[1]:
            (upper, first), (lower, second) = sorted([(furthest_line, furthest), (line, span)])
            code = "files.period_repeated" if first == second else "files.period_overlaps"
            faults.append(Fault(Message(code, period=period_of(second), upper=upper), line=lower))
            if len(faults) > MAX_BAD_ROWS:
                break
        if span[1] > furthest[1]:
            furthest, furthest_line = span, line
    refuse_faults("overlapping_periods", summary, faults)
