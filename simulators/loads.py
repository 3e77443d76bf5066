"""The shape of a site's normal load through a day: made up, or taken from a meter file."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from hashlib import blake2b
from statistics import fmean

from gateway.core.errors import InvalidError
from gateway.core.periods import MADRID, QUARTER, floor
from gateway.metering.rules.meter_readings import MeterReading

_QUARTERS = 96
_LEAST_QUARTERS = 48
_NEARLY_ALL_QUARTERS = 88

Day = dict[int, float]  # kW, by the quarter-hour's place in the day; what is absent is unknown


@dataclass(frozen=True, slots=True)
class Shape:
    """Each quarter-hour's load as a share of the peak, by Madrid's clock. Every day is alike."""

    shares: tuple[float, ...]

    @classmethod
    def hourly(cls, *percents: int) -> "Shape":
        return cls(tuple(percent / 100 for percent in percents for _ in range(4)))

    def at(self, instant: datetime) -> float:
        return self.shares[_place(instant.astimezone(MADRID))]


WORKS = Shape.hourly(*[80] * 6, 88, 95, *[100] * 6, 94, 96, 98, 97, 95, 93, 92, 90, 84, 80)
PUMPS = Shape.hourly(*[100] * 7, 90, 80, *[70] * 5, 78, 82, 84, 84, 80, 82, 86, 88, 95, 100)
COLD_STORE = Shape.hourly(*[70] * 6, 76, 84, 90, 94, *[100] * 6, 96, 92, 88, 84, 80, 76, 72, 70)
HOTEL = Shape.hourly(55, *[45] * 5, 60, 80, 85, *[70] * 7, 75, 82, 90, 96, 100, 98, 85, 68)
SUPERMARKET = Shape.hourly(*[48] * 6, 58, 74, 88, *[94] * 3, *[100] * 8, 96, 84, 60, 50)
DATA_CENTRE = Shape.hourly(*[90] * 8, 92, 94, 96, 98, *[100] * 6, 98, 96, 95, 94, 92, 90)


def noise(seed: int, second: int) -> float:
    """Return a repeatable factor within 4% of 1, made of two slow swings and a jitter."""
    swings = math.sin(second / 830 + seed % 1009) + math.sin(second / 170 + seed % 1013)
    digest = blake2b(b"%d %d" % (seed, second), digest_size=1).digest()
    return 1 + 0.015 * swings + 0.01 * (digest[0] / 127.5 - 1)


@dataclass(frozen=True, slots=True)
class Curve:
    """One day of a meter file as a shape, and what was done to it."""

    shape: Shape
    day: date
    filled_quarters: int
    base_share: float  # of the peak: a steady load put under the file's own


def curve_from(
    readings: Iterable[MeterReading], zone: tzinfo, hours: range, least_share: float
) -> Curve:
    """Take the day that stays highest through `hours`, from the complete ones if there are any.

    Where it falls there below `least_share` of its peak, just enough steady load is put under it.
    """
    days = _days(readings, zone)
    long_enough = {day: kw for day, kw in days.items() if len(kw) >= _LEAST_QUARTERS}
    if not long_enough:
        raise InvalidError("curve_too_short", hours=_LEAST_QUARTERS // 4)
    usable = {day: _filled(kw) for day, kw in long_enough.items() if max(kw.values()) > 0}
    if not usable:
        raise InvalidError("curve_all_zero")

    def lowest(values: Sequence[float]) -> float:
        return min(values[hours.start * 4 : hours.stop * 4])

    day = max(
        usable,
        key=lambda d: (len(days[d]) >= _NEARLY_ALL_QUARTERS, lowest(usable[d]), sum(usable[d])),
    )
    peak_kw = max(usable[day])
    shares = [kw / peak_kw for kw in usable[day]]
    low = lowest(shares)
    base = (least_share - low) / (1 - low) if low < least_share else 0
    shape = Shape(tuple(base + (1 - base) * share for share in shares))
    return Curve(shape, day, _QUARTERS - len(days[day]), base)


def _days(readings: Iterable[MeterReading], zone: tzinfo) -> dict[date, Day]:
    powers: dict[date, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for reading in readings:
        kw = float(reading.kwh) * 3600 / reading.period.length.total_seconds()
        quarter = floor(reading.period.start)
        while quarter < reading.period.end:
            local = quarter.astimezone(zone)
            powers[local.date()][_place(local)].append(kw)
            quarter += QUARTER
    return {day: {at: fmean(kw) for at, kw in known.items()} for day, known in powers.items()}


def _filled(day: Day) -> list[float]:
    """Fill each gap with the load before it, going round midnight if need be."""
    held = day[max(day)]
    return [held := day.get(place, held) for place in range(_QUARTERS)]


def _place(local: datetime) -> int:
    return local.hour * 4 + local.minute // 15
