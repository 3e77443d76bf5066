"""What reading a meter file gives, whatever its format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

from adapters.tables.findings import How, quoted_list, refusal
from adapters.tables.spans import Span
from gateway.core.errors import Fault
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Edition, MeterReading

Progress = Callable[[float], None]  # is told the share done, from 0 to 1


@dataclass(frozen=True, slots=True)
class MeterFile:
    curves: Mapping[str | None, list[MeterReading]]  # by CUPS, or None if none is named; by time
    warnings: list[Message]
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
        """Return the curve of a file that must be about one supply point."""
        return self.curves[self.only_cups()]

    def only_cups(self) -> str | None:
        if len(self.curves) > 1:
            raise refusal(
                "several_cups.meter_file",
                count=len(self.curves),
                curves=quoted_list(self.curves),
                option="cups",
            )
        return next(iter(self.curves))
