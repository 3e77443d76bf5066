"""Firmness coefficients, and an installation's firm power. Capacity procedure, 3.1 and 7.1."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import floor

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import MADRID
from gateway.market.rules.stress_hours import Risk, hour_count, tightest_first


@dataclass(frozen=True, slots=True)
class Contribution:
    """A technology in one hour. Its firm power is what was available, produced or simulated."""

    firm_mw: Decimal
    installed_mw: Decimal


@dataclass(frozen=True, slots=True)
class Firmness:
    coefficient: Fraction
    hours: int  # over which it is the mean


@dataclass(frozen=True, slots=True)
class Module:
    technology: str
    installed_mw: Decimal


@dataclass(frozen=True, slots=True)
class Installation:
    name: str
    modules: Sequence[Module]  # several in a hybrid
    access_mw: Decimal


@dataclass(frozen=True, slots=True)
class FirmPower:
    derated_mw: Fraction
    firm_mw: Decimal  # rounded down to the kW, so that it can be bid as it stands


def tightest_hours(
    by_hour: Mapping[datetime, Risk], percent: Decimal, settings: OrderSettings
) -> list[datetime]:
    """Return the hours of least margin, chosen within each calendar year."""
    years: dict[int, list[datetime]] = defaultdict(list)
    for hour in tightest_first(by_hour):
        years[hour.astimezone(MADRID).year].append(hour)
    return sorted(
        hour
        for hours in years.values()
        for hour in hours[: hour_count(len(hours), percent, settings)[0]]
    )


def firmness(history: Mapping[datetime, Contribution], tightest: Sequence[datetime]) -> Firmness:
    """Return the mean share of each month's closing installed power that was firm in `tightest`."""
    at_month_end = {_month(hour): history[hour].installed_mw for hour in sorted(history)}
    hours = [hour for hour in tightest if hour in history]
    shares = (Fraction(history[h].firm_mw) / Fraction(at_month_end[_month(h)]) for h in hours)
    # Plant that closes late in a month can take a share over 1, but not a coefficient.
    return Firmness(min(Fraction(1), sum(shares, Fraction(0)) / len(hours)), len(hours))


def firm_power(installation: Installation, coefficients: Mapping[str, Fraction]) -> FirmPower:
    """Return the lesser of the modules' derated sum and the access capacity."""
    shares = (Fraction(m.installed_mw) * coefficients[m.technology] for m in installation.modules)
    derated_mw = sum(shares, Fraction(0))
    firm_kw = floor(min(derated_mw, Fraction(installation.access_mw)) * 1000)
    return FirmPower(derated_mw, Decimal(firm_kw).scaleb(-3))


def _month(hour: datetime) -> tuple[int, int]:
    local = hour.astimezone(MADRID)
    return local.year, local.month
