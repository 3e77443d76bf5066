"""The hours in which the service may be called. Capacity procedure, 3.7 and 4.3."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from gateway.rules.errors import InvalidError
from gateway.rules.parameters import Parameters
from gateway.rules.periods import (
    HOUR,
    MADRID,
    Period,
    madrid_year,
    merge,
    require_aligned,
    require_disjoint,
)


def check_stress_hours(
    year: int, periods: Sequence[Period], now: datetime, parameters: Parameters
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
