"""What a site's power readings add up to. Times are in whole microseconds."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple, cast

from gateway.core.order_settings import OrderSettings

MICRO = 1_000_000
HOUR_US = 3600 * MICRO


class Series(NamedTuple):
    """One quantity's values, in order of time."""

    offsets_us: Sequence[int]
    values: Sequence[float]

    @classmethod
    def of(cls, offsets_us: Sequence[int], values: Sequence[float | None]) -> "Series":
        """Leave out the readings that lack the quantity."""
        if all(values) or None not in values:  # the first test is many times quicker
            return cls(offsets_us, cast(Sequence[float], values))
        return cls(offsets_us, cast(Sequence[float], values)).where([v is not None for v in values])

    def where(self, kept: Sequence[bool]) -> "Series":
        return Series(list(compress(self.offsets_us, kept)), list(compress(self.values, kept)))


class Flow(NamedTuple):
    """Power over a stretch of time. Export counts as zero."""

    kwh: float
    firm_kwh: float  # what flowed even if each fall in power came just after the reading before it
    covered_us: int
    backward_us: int  # the time spent under the floor


def integrate(
    power: Series, start_us: int, end_us: int, settings: OrderSettings, floor_kw: float = 0
) -> Flow:
    """Add up the energy, holding each power until the next reading for a limited time."""
    offsets_us, values = power
    first = max(bisect_right(offsets_us, start_us) - 1, 0)
    after = bisect_left(offsets_us, end_us)
    hold_us = settings.power_hold_seconds * MICRO
    kw_us = firm_kw_us = 0.0
    covered_us = backward_us = 0
    until, next_kw = end_us, values[after] if after < len(values) else 0.0
    # Without min and max, whose calls would triple the time.
    for at, kw in zip(offsets_us[first:after][::-1], values[first:after][::-1], strict=True):
        held_us = until - at
        if held_us > hold_us:
            held_us = hold_us
        if at < start_us:
            held_us = max(held_us - (start_us - at), 0)
        covered_us += held_us
        if kw > 0.0:
            kw_us += kw * held_us
            if next_kw > 0.0:
                firm_kw_us += (kw if kw < next_kw else next_kw) * held_us  # noqa: FURB136
        elif kw < floor_kw:
            backward_us += held_us
        until, next_kw = at, kw
    return Flow(kw_us / HOUR_US, firm_kw_us / HOUR_US, covered_us, backward_us)
