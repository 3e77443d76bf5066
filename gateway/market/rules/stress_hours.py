"""Proposing a year's stress hours from its coverage margins. Capacity procedure, 3.7 and 4.3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, MADRID, Period


@dataclass(frozen=True, slots=True)
class Margins:
    """One scenario's available power less demand, by the start of each hour."""

    margin_mw: Mapping[datetime, Decimal]
    weight: Decimal = Decimal(1)


@dataclass(frozen=True, slots=True)
class Risk:
    mean_margin_mw: Fraction
    probability: Fraction  # of a margin under the minimum; 0 where none is set


@dataclass(frozen=True, slots=True)
class StressDay:
    period: Period
    filled_hours: int  # those that are there only to close a gap
    lowest_margin_mw: Fraction


def risks(scenarios: Sequence[Margins], minimum_mw: Decimal | None) -> dict[datetime, Risk]:
    """Weigh the scenarios, which all have the same hours."""
    total = Fraction(sum(each.weight for each in scenarios))
    found = {}
    for hour in scenarios[0].margin_mw:
        margins = [(each.margin_mw[hour], each.weight) for each in scenarios]
        weighted = sum(mw * weight for mw, weight in margins)
        under = sum(weight for mw, weight in margins if minimum_mw is not None and mw < minimum_mw)
        found[hour] = Risk(Fraction(weighted) / total, Fraction(under) / total)
    return found


def tightest_first(by_hour: Mapping[datetime, Risk]) -> list[datetime]:
    """Sort hours: the likeliest to fall short, then the lowest margin, then the earliest."""
    return sorted(by_hour, key=lambda h: (-by_hour[h].probability, by_hour[h].mean_margin_mw, h))


def hour_count(hours: int, percent: Decimal, settings: OrderSettings) -> tuple[int, int]:
    """Return how many of some hours a percentage asks for, and the most that may be taken."""
    least, most = settings.stress_min_percent, settings.stress_max_percent
    if not least <= percent <= most:
        raise InvalidError("percent_out_of_range", least=least, most=most, percent=percent)
    limit = max(1, floor(hours * most / 100))
    return min(ceil(hours * percent / 100), limit), limit


def propose(
    by_hour: Mapping[datetime, Risk], percent: Decimal, settings: OrderSettings
) -> list[StressDay]:
    """Take hours from the tightest, each with those that join it to its day's, up to `percent`.

    An hour is passed over if joining it would take the year over its limit.
    """
    wanted, limit = hour_count(len(by_hour), percent, settings)
    stretches: dict[date, tuple[Period, int]] = {}  # with how many hours were taken on merit
    taken = 0
    for hour in tightest_first(by_hour):
        if taken >= wanted:
            break
        day = hour.astimezone(MADRID).date()
        had, on_merit = stretches.get(day, (None, 0))
        grown = Period(hour, hour + HOUR)
        if had:
            grown = Period(min(had.start, grown.start), max(had.end, grown.end))
        more = grown.length // HOUR - (had.length // HOUR if had else 0)
        if taken + more <= limit:
            stretches[day] = grown, on_merit + 1
            taken += more
    return [
        StressDay(
            period,
            period.length // HOUR - on_merit,
            min(by_hour[hour].mean_margin_mw for hour in period.hour_starts()),
        )
        for period, on_merit in sorted(stretches.values())
    ]
