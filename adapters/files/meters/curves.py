"""Curves held in columns, at about 25 bytes a reading where objects would take ten times that."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import islice
from operator import sub
from typing import NamedTuple, Self

from adapters.tables.spans import Span, period_of
from adapters.tables.times.stamps import HOUR
from gateway.metering.rules.meter_readings import MeterReading, is_usable

# Start and end as Unix times, kWh as exact text, and whether it is estimated.
Reading = tuple[int, int, str, int]


_BLOCK_ROWS = 4096
_shared_period = lru_cache(maxsize=1 << 16)(period_of)


class Summary(NamedTuple):
    total_kwh: Decimal
    most_kw: float  # no reading's mean power is over it
    is_usable: bool  # every reading can verify an order


@dataclass(frozen=True)
class Curve:
    """One supply point's readings, in order of time and with no overlaps."""

    starts: "array[int]"
    ends: "array[int]"
    kwh: str  # separated by spaces
    estimated: bytes

    @classmethod
    def of(cls, readings: Iterable[Reading]) -> Self:
        starts, ends, kwh, estimated = array("q"), array("q"), [], bytearray()
        rest = iter(readings)
        while block := tuple(zip(*islice(rest, _BLOCK_ROWS), strict=True)):
            starts.extend(block[0])
            ends.extend(block[1])
            kwh.append(" ".join(block[2]))
            estimated.extend(block[3])
        return cls(starts[:], ends[:], " ".join(kwh), bytes(estimated))  # copies have no slack

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[Reading]:
        return zip(self.starts, self.ends, self.kwh.split(" "), self.estimated, strict=False)

    @property
    def span(self) -> Span:
        return self.starts[0], self.ends[-1]

    @cached_property
    def summary(self) -> Summary:
        """Work out the curve's totals once. They go with it to another process."""
        figures = self.kwh.split()
        shortest_seconds = min(map(sub, self.ends, self.starts), default=1)
        return Summary(
            sum(map(Decimal, figures), Decimal(0)),
            max(map(float, figures), default=0) * HOUR / shortest_seconds,
            all(map(can_verify, self.starts, self.ends)),
        )

    def total_kwh(self) -> Decimal:
        return self.summary.total_kwh

    def readings(self) -> list[MeterReading]:
        return [
            MeterReading(_shared_period((start, end)), Decimal(kwh), bool(estimated))
            for start, end, kwh, estimated in self
        ]

    def overlapping(self, span: Span) -> "Curve":
        return self._cut(bisect_right(self.ends, span[0]), bisect_left(self.starts, span[1]))

    def starting_in(self, span: Span) -> "Curve":
        return self._cut(bisect_left(self.starts, span[0]), bisect_left(self.starts, span[1]))

    def inside(self, span: Span) -> "Curve":
        return self._cut(bisect_left(self.starts, span[0]), bisect_right(self.ends, span[1]))

    def usable(self) -> "Curve":
        """Keep the readings that can verify an order."""
        if self.summary.is_usable:
            return self
        return Curve.of(reading for reading in self if can_verify(*reading[:2]))

    def _cut(self, first: int, last: int) -> "Curve":
        if (first, last) == (0, len(self)):
            return self
        if first >= last:
            return Curve.of(())
        part = slice(first, last)
        kwh = " ".join(self.kwh.split(" ")[part])
        return Curve(self.starts[part], self.ends[part], kwh, self.estimated[part])


class Curves(Mapping[str | None, list[MeterReading]]):
    """Curves by CUPS. Each is turned into objects when asked for, and those are not kept."""

    def __init__(self, packed: dict[str | None, Curve]) -> None:
        self.packed = packed

    def __getitem__(self, cups: str | None) -> list[MeterReading]:
        return self.packed[cups].readings()

    def __contains__(self, cups: object) -> bool:
        return cups in self.packed

    def __iter__(self) -> Iterator[str | None]:
        return iter(self.packed)

    def __len__(self) -> int:
        return len(self.packed)


def can_verify(start: int, end: int) -> bool:
    return _is_usable(start % HOUR, end - start)


@lru_cache(maxsize=4096)
def _is_usable(past_hour: int, seconds: int) -> bool:
    return seconds <= HOUR and is_usable(period_of((past_hour, past_hour + seconds)))
