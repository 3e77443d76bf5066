"""Rows that speak of the same moment."""

from collections.abc import Iterable

from gateway.rules.errors import Fault
from gateway.rules.periods import Period


def overlaps(rows: Iterable[tuple[int, Period]]) -> list[Fault]:
    """Find the overlaps among lines and their periods, given in order of start."""
    faults = []
    furthest: tuple[int, Period] | None = None
    for row in rows:
        if furthest and row[1].start < furthest[1].end:
            (upper, first), (lower, second) = sorted((furthest, row))
            clash = "is also on" if first == second else "overlaps the one on"
            detail = f"The period {second} {clash} line {upper}. Give each moment only once."
            faults.append(Fault(detail, line=lower))
        if not furthest or row[1].end > furthest[1].end:
            furthest = row
    return faults
