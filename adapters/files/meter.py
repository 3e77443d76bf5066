"""Meter files: the energy that one or more supply points drew in each period."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal
from functools import lru_cache

from adapters.files.findings import How, by_line, listed, on_lines, quote, refusal, refusal_by_line
from adapters.files.options import ReadOptions
from adapters.files.series import Entry, Series
from adapters.files.spans import Span, overlaps, period_of, span_of
from gateway.rules.errors import Fault
from gateway.rules.metering import MAX_KW, MeterReading, is_usable
from gateway.rules.periods import ALWAYS, Period

_SHARED = 1 << 18  # distinct periods, and distinct numbers
_IS_ESTIMATED = {
    **dict.fromkeys(("", "real", "r", "actual", "measured", "medida"), False),
    **dict.fromkeys(("estimated", "estimate", "e", "estimada", "estimado"), True),
}


@dataclass(frozen=True, slots=True)
class MeterFile:
    curves: dict[str | None, list[MeterReading]]  # by CUPS, or None if none is named; by time
    warnings: list[str]
    bad_rows: list[Fault]
    how: How
    bad_row_periods: dict[int, Period]  # by line, for the bad rows whose time could be read
    extent: Period  # from its first reading to its last
    zone: tzinfo  # in which to show its times

    def single(self) -> list[MeterReading]:
        """Give the curve of a file that must be about one supply point."""
        if len(self.curves) > 1:
            raise refusal(
                "several_cups",
                f"The file holds {len(self.curves):,} supply points. Set the cups option to one "
                f"of {listed([quote(code or '') for code in self.curves])}.",
                option="cups",
            )
        return next(iter(self.curves.values()))


def read_meter(data: bytes, options: ReadOptions, within: Period = ALWAYS) -> MeterFile:
    """Read what can be read, and set bad rows aside. Raises InvalidError if in doubt.

    Every row is checked, but only the readings that overlap `within` are kept.
    """
    return _MeterReader(Series(data, options, "kwh"), span_of(within)).read()


def write_meter(readings: Iterable[MeterReading], zone: tzinfo = UTC) -> str:
    """Write the plain meter file. It has a quality column only if a reading is estimated."""
    readings = list(readings)
    has_quality = any(reading.estimated for reading in readings)
    rows = ["start,end,kwh,quality" if has_quality else "start,end,kwh"]
    for reading in readings:
        start, end = reading.period.start.astimezone(zone), reading.period.end.astimezone(zone)
        row = f"{start.isoformat()},{end.isoformat()},{reading.kwh:f}"
        if has_quality:
            row += ",estimated" if reading.estimated else ",real"
        rows.append(row)
    return "\n".join(rows) + "\n"


class _MeterReader:
    def __init__(self, series: Series, within: Span) -> None:
        self._series = series
        self._within = within
        self._findings = series.findings
        # Curves share their periods and numbers, which are most of a large file's memory.
        self._kwh = lru_cache(maxsize=_SHARED)(self._parse_kwh)
        self._period = lru_cache(maxsize=_SHARED)(self._new_period)
        self._bad_row_periods: dict[int, Period] = {}
        self._blank: list[int] = []
        self._repeated: list[int] = []
        self._unusable: list[Period] = []
        self._lengths: set[int] = set()
        self._edges: list[int] = []

    def read(self) -> MeterFile:
        findings = self._findings
        curves = {code: self._curve(entries) for code, entries in self._series.curves()}
        if not self._edges:
            if findings.bad_rows:
                raise refusal_by_line("no_readings", "No row can be used.", findings.bad_rows)
            raise refusal("no_readings", f"No row has a value in {quote(self._series.value_name)}.")
        self._sum_up()
        return MeterFile(
            curves,
            findings.warnings,
            by_line(findings.bad_rows),
            findings.how,
            self._bad_row_periods,
            period_of((min(self._edges), max(self._edges))),
            self._series.timeline.zone,
        )

    def _curve(self, entries: list[Entry]) -> list[MeterReading]:
        rows = self._usable(entries)
        if faults := overlaps((span, line) for (span, _, _), line in rows.items()):
            raise refusal_by_line("overlapping_periods", "The readings conflict.", faults)
        spans = [span for span, _, _ in rows]
        self._lengths |= {end - start for start, end in spans}
        self._edges += [spans[0][0], spans[-1][1]] if spans else []
        start, end = self._within
        return [
            MeterReading(self._period(span), kwh, estimated)
            for span, kwh, estimated in rows
            if span[0] < end and start < span[1]
        ]

    def _usable(self, entries: list[Entry]) -> dict[tuple[Span, Decimal, bool], int]:
        """Give each distinct reading with its line, in order of time."""
        rows: dict[tuple[Span, Decimal, bool], int] = {}
        for span, line, value, quality in entries:
            if not value:
                self._blank.append(line)
                continue
            try:
                reading = span, self._kwh(value, span[1] - span[0]), _is_estimated(quality)
            except ValueError as error:
                self._findings.set_aside(line, str(error), self._series.value_name)
                self._bad_row_periods[line] = period_of(span)
            else:
                if rows.setdefault(reading, line) != line:
                    self._repeated.append(line)
        return rows

    def _parse_kwh(self, text: str, seconds: int) -> Decimal:
        number, unit = self._series.number(text), self._series.unit
        if number < 0:
            raise ValueError(f"{quote(text)} is negative. Give the energy drawn, zero or more.")
        if unit.kw(number, seconds) > MAX_KW:
            raise ValueError(f"{quote(text)} {unit.name} is more than any site can draw.")
        return unit.kwh(number, seconds)

    def _new_period(self, span: Span) -> Period:
        period = period_of(span)
        if not is_usable(period):
            self._unusable.append(period)
        return period

    def _sum_up(self) -> None:
        findings = self._findings
        seconds, *others = self._lengths
        findings.how["interval_minutes"] = None if others or seconds % 60 else seconds // 60
        if self._blank:
            findings.warn(f"Blank values are unknown, not zero: {on_lines(self._blank)}.")
        if self._repeated:
            findings.warn(f"Exact duplicates were dropped: {on_lines(self._repeated)}.")
        if self._unusable:
            findings.warn(
                f"Periods such as {self._unusable[0]} cannot verify an order. That takes clock "
                "hours, quarter-hours, or parts of a quarter-hour."
            )


@lru_cache(maxsize=64)
def _is_estimated(quality: str) -> bool:
    try:
        return _IS_ESTIMATED[quality.lower().rstrip(".")]
    except KeyError:
        raise ValueError(f"The quality {quote(quality)} is neither real nor estimated.") from None
