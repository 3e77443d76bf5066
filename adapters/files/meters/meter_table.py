"""Meter readings from any table with a header, whether it holds a load curve or a counter."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from adapters.files.meters.curves import Curve, Reading, can_verify
from adapters.files.meters.meter_file import SourceFile
from adapters.files.meters.precedence import Part
from adapters.tables import headers, qualities
from adapters.tables.day_rows import DayRows
from adapters.tables.findings import CellError, Findings, on_lines, quote, refusal
from adapters.tables.options import ReadOptions
from adapters.tables.series import Entry, Series
from adapters.tables.spans import Span, period_of, refuse_overlaps, span_of
from gateway.core.messages import Message
from gateway.metering.rules.meter_readings import MAX_KW

_CANNOT_VERIFY = "files.periods_cannot_verify"
_SHARED = 1 << 16  # distinct numbers that are parsed only once


_FEWEST_RISES = 6
_LONGEST_RAMP = 100  # rises in a row that a load could have: a long day's quarter-hours
_RISES_PER_RESET = 50
_STEPS_IN_COUNTER = 100  # a counter stands at least this many of its steps above zero


class TableReader:
    def __init__(self, series: Series | DayRows, name: str, options: ReadOptions) -> None:
        if options.is_cumulative and not series.unit.is_energy:
            raise refusal("bad_option.counter_of_power", unit=series.unit.name, option="cumulative")
        self._series, self._options = series, options
        self._name = name
        self._findings = series.findings
        self._kwh = lru_cache(maxsize=_SHARED)(self._parse_kwh)
        self._source = SourceFile(name, series.findings, series.zone)
        self._are_estimates = headers.has(series.value_name, headers.ESTIMATED)
        is_plain = series.findings.how["format"] == "plain"
        self._blank_is_estimate = not is_plain and qualities.says_real(series.qualities)
        self._blank: set[int] = set()
        self._repeated: set[int] = set()
        self._rising: list[tuple[Decimal, Decimal]] = []  # the ends of each curve that only rises
        self._unusable: Span | None = None
        self._lengths: set[int] = set()

    def read(self, on_rows: Callable[[int], None]) -> SourceFile:
        """Read every curve, telling `on_rows` how many rows are done."""
        findings = self._findings
        done = 0
        for code, entries in self._series.curves():
            done += len(entries)
            self._source.parts[code] = self._part(entries)
            on_rows(done)
        if not self._lengths:
            is_counter = self._options.is_cumulative
            code = "no_readings.no_counts" if is_counter else "no_readings.no_value"
            raise findings.nothing_usable(code, name=quote(self._series.value_name))
        self._refuse_counters()
        self._describe()
        return self._source

    def _part(self, entries: list[Entry]) -> Part:
        lines = array("I")
        curve = Curve.of(self._usable(entries, lines))
        faulty = self._source.bad_row_periods
        bad = [span for span, line, value, _ in entries if value and line in faulty]
        blank = [span for span, _, value, _ in entries if not value]
        entries.clear()  # they take ten times the memory of the curve
        refuse_overlaps(zip(_spans(curve), lines, strict=True))
        if self._options.is_cumulative:
            curve = self._differences(curve, lines)
        elif not self._options.cumulative and self._series.unit.is_energy:
            values = list(map(Decimal, curve.kwh.split()))
            self._rising += [(values[0], values[-1])] if _looks_like_counter(values) else []
        self._lengths |= {end - start for start, end in _spans(curve)}
        unusable = (span for span in _spans(curve) if not can_verify(*span))
        self._unusable = self._unusable or next(unusable, None)
        if self._options.is_cumulative:  # a row's span is not that of its energy
            return Part.of(self._name, curve, [curve.span] if curve else [], [])
        return Part.of(self._name, curve, bad, blank)

    def _refuse_counters(self) -> None:
        """Refuse a column that is a counter for most CUPS: among many, one load may rise."""
        if self._rising and 2 * len(self._rising) >= len(self._source.parts):
            first, last = self._rising[0]
            name = quote(self._series.value_name)
            raise refusal("cumulative_values", name=name, first=first, last=last)

    def _differences(self, curve: Curve, lines: "array[int]") -> Curve:
        """Turn counts into energies. A count is of its row's one time, or its period's end."""
        how = self._findings.how
        edge = 0 if (how.get("label") or self._options.label) == "start" else 1
        how["cumulative"] = "true"
        counts = [
            CounterReading(reading[:2][edge], Decimal(reading[2]), bool(reading[3]), line)
            for reading, line in zip(curve, lines, strict=True)
        ]
        rows = _counted_energy(counts, self._findings)
        return Curve.of((*span, str(kwh), flag) for span, kwh, flag in rows)

    def _usable(self, entries: list[Entry], lines: "array[int]") -> Iterator[Reading]:
        """Yield each distinct reading, and add its line to `lines`."""
        last_span, seen = None, dict[tuple[Decimal, bool], int]()
        for span, line, value, quality in entries:
            if not value:
                self._blank.add(line)
                continue
            try:
                flag = qualities.is_estimated(quality) if quality else self._blank_is_estimate
                figure = self._kwh(value, span[1] - span[0]), flag or self._are_estimates
            except CellError as error:
                self._findings.set_aside(line, error.message, self._series.value_name)
                since = span_of(self._source.bad_row_periods.get(line) or period_of(span))[0]
                self._source.bad_row_periods[line] = period_of((since, span[1]))
                continue
            if span != last_span:
                last_span, seen = span, {}
            if figure not in seen:
                seen[figure] = line
                lines.append(line)
                yield span[0], span[1], str(figure[0]), figure[1]
            elif seen[figure] != line:
                self._repeated.add(line)

    def _parse_kwh(self, text: str, seconds: int) -> Decimal:
        number, unit = self._series.number(text), self._series.unit
        if number < 0:
            raise CellError("files.negative_energy", text=quote(text))
        if unit.kw(number, seconds) > MAX_KW and not self._options.is_cumulative:
            raise CellError("files.over_site_limit", value=quote(text), unit=unit.name)
        return unit.kwh(number, seconds)

    def _describe(self) -> None:
        findings = self._findings
        seconds, *others = self._lengths
        findings.how["interval_minutes"] = None if others or seconds % 60 else seconds // 60
        if self._blank:
            findings.warn("files.blank_values", lines=on_lines(self._blank))
        if self._repeated:
            findings.warn("files.duplicates_dropped", lines=on_lines(self._repeated))
        if self._unusable:
            findings.warn(_CANNOT_VERIFY, period=period_of(self._unusable))


def is_about_verifying(warning: Message) -> bool:
    """Say whether a warning, even of a file in an archive, is that its periods verify no order."""
    about: Message = warning.arguments.get("message", warning)
    return about.code == _CANNOT_VERIFY


def _spans(curve: Curve) -> Iterator[Span]:
    return zip(curve.starts, curve.ends, strict=True)


class CounterReading(NamedTuple):
    """What the counter showed at one instant."""

    at: int
    kwh: Decimal
    estimated: bool
    line: int


def _looks_like_counter(values: Sequence[Decimal]) -> bool:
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


def _counted_energy(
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
