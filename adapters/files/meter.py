"""Meter files: the energy that one or more supply points drew in each period."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache

from adapters.files.findings import How, by_line, listed, on_lines, quote, refusal, refusal_by_line
from adapters.files.options import ReadOptions
from adapters.files.overlaps import overlaps
from adapters.files.series import Entry, Series
from gateway.rules.errors import Fault
from gateway.rules.metering import MAX_KW, MeterReading, is_usable
from gateway.rules.periods import MINUTE, Period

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


def read_meter(data: bytes, options: ReadOptions) -> MeterFile:
    """Read what can be read, and set bad rows aside. Raises InvalidError if in doubt."""
    return _MeterReader(Series(data, options, "kwh")).read()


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
    def __init__(self, series: Series) -> None:
        self._series = series
        self._findings = series.findings
        self._kwh = lru_cache(maxsize=1 << 18)(self._parse_kwh)
        self._bad_row_periods: dict[int, Period] = {}
        self._blank: list[int] = []
        self._repeated: list[int] = []
        self._unusable: list[int] = []
        self._lengths: set[timedelta] = set()

    def read(self) -> MeterFile:
        findings = self._findings
        curves = {code: self._curve(entries) for code, entries in self._series.curves()}
        if not any(curves.values()):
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
            self._series.timeline.zone,
        )

    def _curve(self, entries: list[Entry]) -> list[MeterReading]:
        lines: list[int] = []
        readings: list[MeterReading] = []
        for line, period, value, quality in entries:
            if not value:
                self._blank.append(line)
                continue
            length = period.end - period.start
            try:
                reading = MeterReading(period, self._kwh(value, length), _is_estimated(quality))
            except ValueError as error:
                self._findings.set_aside(line, str(error), self._series.value_name)
                self._bad_row_periods[line] = period
                continue
            if readings and readings[-1].period is period and readings[-1] == reading:
                self._repeated.append(line)
                continue
            if not is_usable(period):
                self._unusable.append(line)
            self._lengths.add(length)
            lines.append(line)
            readings.append(reading)
        if faults := overlaps(zip(lines, (reading.period for reading in readings), strict=True)):
            raise refusal_by_line("overlapping_periods", "The readings conflict.", faults)
        return readings

    def _parse_kwh(self, text: str, length: timedelta) -> Decimal:
        number, unit = self._series.number(text), self._series.unit
        if number < 0:
            raise ValueError(f"{quote(text)} is negative. Give the energy drawn, zero or more.")
        if unit.kw(number, length) > MAX_KW:
            raise ValueError(f"{quote(text)} {unit.name} is more than any site can draw.")
        return unit.kwh(number, length)

    def _sum_up(self) -> None:
        findings = self._findings
        length, *others = self._lengths
        is_regular = not others and not length % MINUTE
        findings.how["interval_minutes"] = length // MINUTE if is_regular else None
        for lines, warning in (
            (self._blank, "Blank values are unknown, not zero"),
            (self._repeated, "Rows that repeat another exactly were dropped"),
            (self._unusable, "Only a clock hour, a quarter-hour or its parts can verify an order"),
        ):
            if lines:
                findings.warn(f"{warning}: {on_lines(lines)}.")


@lru_cache(maxsize=64)
def _is_estimated(quality: str) -> bool:
    try:
        return _IS_ESTIMATED[quality.lower().rstrip(".")]
    except KeyError:
        raise ValueError(f"The quality {quote(quality)} is neither real nor estimated.") from None
