"""Tariff periods and loss coefficients of the peninsula. Circular 3/2020, articles 7 and 11."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache

from gateway.core.periods import MADRID


class Tariff(StrEnum):
    TD_2_0 = "2.0TD"
    TD_3_0 = "3.0TD"
    TD_6_1 = "6.1TD"
    TD_6_2 = "6.2TD"
    TD_6_3 = "6.3TD"
    TD_6_4 = "6.4TD"
    TDVE_3_0 = "3.0TDVE"  # these two are for public charging of electric vehicles
    TDVE_6_1 = "6.1TDVE"


HIGHEST_K = Decimal(2)  # until real K is known, it may prove to be anything from 0 to this
_NO_K = Decimal(1)


@dataclass(frozen=True, slots=True)
class KFactors:
    """REE's K, by the start of each quarter-hour."""

    loaded: Mapping[datetime, Decimal] = field(default_factory=dict)
    real: Collection[datetime] = ()  # where it is not an estimate

    def at(self, quarter: datetime) -> Decimal:
        """Return a quarter-hour's K, which is 1 until it is loaded."""
        return self.loaded.get(quarter, _NO_K)


# National holidays with a fixed date, as (month, day). No other holiday changes the period.
HOLIDAYS = frozenset(
    [(1, 1), (1, 6), (5, 1), (8, 15), (10, 12), (11, 1), (12, 6), (12, 8), (12, 25)]
)

# The period of a working day's peak hours, by month. Its other daytime hours are the next one.
_PEAK_PERIOD = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 3, 7: 1, 8: 3, 9: 3, 10: 4, 11: 2, 12: 1}

_LOSS_PERCENT = {
    Tariff.TD_2_0: ("16.7", "16.3", "18.0"),
    Tariff.TD_3_0: ("16.6", "17.5", "16.5", "16.5", "13.8", "18.0"),
    Tariff.TD_6_1: ("6.7", "6.8", "6.5", "6.5", "4.3", "7.7"),
    Tariff.TD_6_2: ("5.2", "5.4", "4.9", "5.0", "3.5", "5.4"),
    Tariff.TD_6_3: ("4.2", "4.3", "4.0", "4.0", "3.0", "4.4"),
    Tariff.TD_6_4: ("1.6", "1.6", "1.6", "1.6", "1.5", "1.7"),
}
_LOSS_PERCENT[Tariff.TDVE_3_0] = _LOSS_PERCENT[Tariff.TD_3_0]
_LOSS_PERCENT[Tariff.TDVE_6_1] = _LOSS_PERCENT[Tariff.TD_6_1]


def is_working_day(day: date) -> bool:
    return day.weekday() < 5 and (day.month, day.day) not in HOLIDAYS


@lru_cache(maxsize=4096)
def tariff_period(tariff: Tariff, instant: datetime) -> int:
    """Return the energy period in force: 1 to 6, or 1 to 3 in 2.0TD."""
    local = instant.astimezone(MADRID)
    off_peak = local.hour < 8 or not is_working_day(local.date())
    if tariff is Tariff.TD_2_0:
        if off_peak:
            return 3
        return 1 if 10 <= local.hour < 14 or 18 <= local.hour < 22 else 2
    if off_peak:
        return 6
    peak = 9 <= local.hour < 14 or 18 <= local.hour < 22
    return _PEAK_PERIOD[local.month] + (0 if peak else 1)


@lru_cache(maxsize=4096)
def loss_coefficient_percent(tariff: Tariff, instant: datetime) -> Decimal:
    return Decimal(_LOSS_PERCENT[tariff][tariff_period(tariff, instant) - 1])


def busbar_factor(loss_percent: Decimal, k: Decimal) -> Decimal:
    """Return what metered energy is multiplied by to raise it to busbars."""
    return 1 + k * loss_percent / 100
