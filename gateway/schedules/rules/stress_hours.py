"""The hours in which the service may be called. Capacity procedure, 3.7 and 4.3."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import (
    HOUR,
    MADRID,
    Period,
    floor,
    madrid_year,
    merge,
    require_aligned,
    require_disjoint,
)


@dataclass(frozen=True, slots=True)
class CalendarChange:
    periods: list[Period]  # the year's calendar afterwards
    added: list[Period]
    removed: list[Period]
    kept: list[Period]  # left out, but begun or under an order


def change_calendar(
    before: Sequence[Period],
    given: Sequence[Period],
    ordered: Sequence[Period],
    now: datetime,
    *,
    has_reason: bool,
) -> CalendarChange:
    """Replace a year's hours. Those that have begun, or are ordered, change only with a reason.

    Penalties rest on them. A year's first calendar changes nothing, however late it comes.
    """
    old, new = _hours(before), _hours(given)
    kept: set[datetime] = set()
    if old and not has_reason:
        under_order = _hours(ordered)
        kept = {hour for hour in old - new if hour < now or hour in under_order}
        if late := sorted(hour for hour in new - old if hour < now):
            raise ConflictError(
                "reason_needed",
                f"This adds {len(late)} stress hour(s) that have already begun, the first being "
                f"{_periods(late)[0]}. That changes penalties: give a reason, or leave them out.",
                option="reason",
            )
    return CalendarChange(
        sorted([*given, *_periods(kept)]),
        _periods(new - old),
        _periods(old - new - kept),
        _periods(kept),
    )


def _hours(periods: Iterable[Period]) -> set[datetime]:
    return {floor(quarter, HOUR) for period in periods for quarter in period.quarters()}


def _periods(hours: Iterable[datetime]) -> list[Period]:
    return merge(Period(hour, hour + HOUR) for hour in hours)


def check_stress_hours(
    year: int, periods: Sequence[Period], now: datetime, parameters: OrderSettings
) -> list[str]:
    """Refuse a calendar that cannot stand; give warnings where it only breaks the procedure."""
    whole_year = madrid_year(year)
    for period in periods:
        require_aligned(period, HOUR)
        if not whole_year.covers(period):
            raise InvalidError(
                "outside_year",
                f"The period {period} is not within {year} in Madrid time. "
                f"Give it in the calendar of its own year.",
            )
    require_disjoint(periods)
    hours = sum((period.hours for period in periods), Decimal(0))
    most = whole_year.hours * parameters.stress_max_percent / 100
    if hours > most:
        raise InvalidError(
            "too_many_stress_hours",
            f"{hours} stress hours are more than {parameters.stress_max_percent}% of {year}. "
            f"Give at most {int(most)}.",
        )

    warnings = []
    if hours < whole_year.hours * parameters.stress_min_percent / 100:
        warnings.append(
            f"{hours} stress hours are under {parameters.stress_min_percent}% of {year}, "
            f"the least that the capacity procedure allows (3.7)."
        )
    if now > whole_year.start - timedelta(weeks=parameters.stress_notice_weeks):
        warnings.append(
            f"The calendar comes later than {parameters.stress_notice_weeks} weeks before {year} "
            f"begins (capacity procedure, 4.3)."
        )
    if split := _split_days(periods):
        warnings.append(
            f"Stress hours are split within {len(split)} day(s), first on {split[0]} "
            f"(capacity procedure, 4.3)."
        )
    return warnings


def require_stress_hours(period: Period, stress_hours: Sequence[Period]) -> None:
    """Refuse a period that is not wholly in stress hours, naming the nearest ones."""
    stretches = merge(stress_hours)
    if any(stretch.covers(period) for stretch in stretches):
        return
    nearest = next((stretch for stretch in stretches if stretch.end > period.start), None)
    advice = (
        f"The nearest run from {nearest}."
        if nearest
        else "None are published for that time or later: load the year's stress hours first."
    )
    raise InvalidError(
        "outside_stress_hours", f"The period {period} is not wholly in stress hours. {advice}"
    )


def _split_days(periods: Sequence[Period]) -> list[str]:
    days = {
        day.isoformat()
        for earlier, later in pairwise(merge(periods))
        if (day := later.start.astimezone(MADRID).date())
        == (earlier.end - HOUR).astimezone(MADRID).date()
    }
    return sorted(days)
