"""A meter's cumulative counter: telling one from a load curve, and taking its differences."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from adapters.tables.findings import Findings
from adapters.tables.spans import Span

_FEWEST_RISES = 6
_LONGEST_RAMP = 100  # rises in a row that a load could have: a long day's quarter-hours
_RISES_PER_RESET = 50
_STEPS_IN_COUNTER = 100  # a counter stands at least this many of its steps above zero


class CounterReading(NamedTuple):
    """What the counter showed at one instant."""

    at: int
    kwh: Decimal
    estimated: bool
    line: int


def looks_like_counter(values: Sequence[Decimal]) -> bool:
    """Say whether values in order of time behave as a counter does, and no load could."""
    rises, falls, most_falls = [], 0, len(values) // _RISES_PER_RESET
    for earlier, later in pairwise(values):
        if later > earlier:
            rises.append(later - earlier)
        elif later < earlier and (falls := falls + 1) > most_falls:
            return False
    if len(rises) < max(_FEWEST_RISES, falls * _RISES_PER_RESET):
        return False
    if set(rises) == {1} and values[0] <= _STEPS_IN_COUNTER:
        return False  # 1, 2, 3 and so on is how people try out a file's times
    step = median(rises)
    starts_from_nothing = values[0] <= step and len(rises) > _LONGEST_RAMP // 2
    return (
        starts_from_nothing
        or len(rises) > _LONGEST_RAMP
        or median(values) >= step * _STEPS_IN_COUNTER
    )


def differences(
    counts: Sequence[CounterReading], findings: Findings
) -> dict[tuple[Span, Decimal, bool], int]:
    """Return the energy between each count and the next, with the later one's line.

    Where the counter falls, either count may be the wrong one, so neither is used.
    """
    doubted = set()
    for earlier, later in pairwise(counts):
        if later.kwh < earlier.kwh:
            doubted |= {earlier.line, later.line}
            findings.set_aside(
                later.line,
                "files.counter_falls",
                kwh=earlier.kwh,
                line=earlier.line,
                later_kwh=later.kwh,
            )
    return {
        ((one.at, two.at), two.kwh - one.kwh, one.estimated or two.estimated): two.line
        for one, two in pairwise(counts)
        if doubted.isdisjoint((one.line, two.line))
    }
