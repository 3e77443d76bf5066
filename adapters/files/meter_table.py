"""Meter readings from any table with a header."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache

from adapters.files.curves import Curve, can_verify
from adapters.files.findings import on_lines, quote, refusal, refusal_by_line
from adapters.files.merging import Source
from adapters.files.precedence import Part
from adapters.files.series import Entry, Series
from adapters.files.spans import Span, overlaps, period_of
from gateway.rules.metering import MAX_KW

NOT_FOR_REDUCTIONS = (
    "cannot verify an order. That takes clock hours, quarter-hours, or parts of a quarter-hour."
)
_SHARED = 1 << 17  # distinct numbers that are parsed only once
_IS_ESTIMATED = {
    **dict.fromkeys(("", "real", "r", "actual", "measured", "medida"), False),
    **dict.fromkeys(("estimated", "estimate", "e", "estimada", "estimado"), True),
}


class TableReader:
    def __init__(self, series: Series, name: str) -> None:
        self._series = series
        self._name = name
        self._findings = series.findings
        self._kwh = lru_cache(maxsize=_SHARED)(self._parse_kwh)
        self._source = Source(name, series.findings, series.timeline.zone)
        self._blank: list[int] = []
        self._repeated: list[int] = []
        self._unusable: Span | None = None
        self._lengths: set[int] = set()

    def read(self, on_rows: Callable[[int], None]) -> Source:
        """`on_rows` is told how many rows are done."""
        findings = self._findings
        done = 0
        for code, entries in self._series.curves():
            self._source.parts[code] = self._part(entries)
            on_rows(done := done + len(entries))
        if not self._lengths:
            if findings.bad_rows:
                raise refusal_by_line("no_readings", "No row can be used.", findings.bad_rows)
            raise refusal("no_readings", f"No row has a value in {quote(self._series.value_name)}.")
        self._sum_up()
        return self._source

    def _part(self, entries: list[Entry]) -> Part:
        rows = self._usable(entries)
        if faults := overlaps((span, line) for (span, _, _), line in rows.items()):
            raise refusal_by_line("overlapping_periods", "The readings conflict.", faults)
        spans = [span for span, _, _ in rows]
        self._lengths |= {end - start for start, end in spans}
        self._unusable = self._unusable or next((s for s in spans if not can_verify(*s)), None)
        curve = Curve.of([(start, end, str(kwh), flag) for (start, end), kwh, flag in rows])
        bad = [span for span, line, _, _ in entries if line in self._source.bad_row_periods]
        return Part.of(self._name, curve, bad, [span for span, _, value, _ in entries if not value])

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
                self._source.bad_row_periods[line] = period_of(span)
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

    def _sum_up(self) -> None:
        findings = self._findings
        seconds, *others = self._lengths
        findings.how["interval_minutes"] = None if others or seconds % 60 else seconds // 60
        if self._blank:
            findings.warn(f"Blank values are unknown, not zero: {on_lines(self._blank)}.")
        if self._repeated:
            findings.warn(f"Exact duplicates were dropped: {on_lines(self._repeated)}.")
        if self._unusable:
            findings.warn(f"Periods such as {period_of(self._unusable)} {NOT_FOR_REDUCTIONS}")


@lru_cache(maxsize=64)
def _is_estimated(quality: str) -> bool:
    try:
        return _IS_ESTIMATED[quality.lower().rstrip(".")]
    except KeyError:
        raise ValueError(f"The quality {quote(quality)} is neither real nor estimated.") from None
