"""What reading a meter file gives, whatever its format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

from adapters.tables.findings import How, listed, quote, refusal
from adapters.tables.spans import Span
from gateway.core.errors import Fault
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Edition, MeterReading

Progress = Callable[[float], None]  # is told the share done, from 0 to 1


@dataclass(frozen=True, slots=True)
class MeterFile:
    curves: Mapping[str | None, list[MeterReading]]  # by CUPS, or None if none is named; by time
    warnings: list[str]
    bad_rows: list[Fault]
    how: How
    bad_row_periods: dict[int, Period]  # by line, for the bad rows whose time could be read
    extent: Period  # from its first reading to its last
    zone: tzinfo  # in which to show its times
    # By CUPS, in order of time: the distributor's file that each span's rows came from, if named.
    editions: Mapping[str | None, Sequence[tuple[Span, Edition]]]
    # By CUPS, in order of time: what the file names and gives no usable value for. No reading of
    # `curves` overlaps these.
    disowned: Mapping[str | None, Sequence[Span]]

    def single(self) -> list[MeterReading]:
        """Give the curve of a file that must be about one supply point."""
        return self.curves[self.only_cups()]

    def only_cups(self) -> str | None:
        if len(self.curves) > 1:
            raise refusal(
                "several_cups",
                f"The file holds {len(self.curves):,} supply points. Set the cups option to one "
                f"of {listed([quote(code or '') for code in self.curves])}.",
                option="cups",
            )
        return next(iter(self.curves))
