"""The hours in which the service may be called. Capacity procedure, 3.7 and 4.3."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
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
            first, facts = _periods(late)[0], {"option": "reason"}
            raise ConflictError("reason_needed.begun", hours=len(late), first=first, facts=facts)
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
    year: int, periods: Sequence[Period], now: datetime, settings: OrderSettings
) -> list[Message]:
    """Refuse a calendar that cannot stand; give warnings where it only breaks the procedure."""
    whole_year = madrid_year(year)
    for period in periods:
        require_aligned(period, HOUR)
        if not whole_year.covers(period):
            raise InvalidError("outside_year.stress_hours", period=period, year=year)
    require_disjoint(periods)
    hours = sum((period.hours for period in periods), Decimal(0))
    least_percent, most_percent = settings.stress_min_percent, settings.stress_max_percent
    if hours > (most := whole_year.hours * most_percent / 100):
        raise InvalidError(
            "too_many_stress_hours", hours=hours, percent=most_percent, year=year, most=int(most)
        )

    warnings = []
    if hours < whole_year.hours * least_percent / 100:
        warnings.append(
            Message("schedules.few_hours", hours=hours, percent=least_percent, year=year)
        )
    if now > whole_year.start - timedelta(weeks=settings.stress_notice_weeks):
        warnings.append(Message("schedules.late", weeks=settings.stress_notice_weeks, year=year))
    if split := _split_days(periods):
        warnings.append(Message("schedules.split_days", days=len(split), first=min(split)))
    return warnings


def require_stress_hours(period: Period, stress_hours: Sequence[Period]) -> None:
    """Refuse a period that is not wholly in stress hours, naming the nearest ones."""
    stretches = merge(stress_hours)
    if any(stretch.covers(period) for stretch in stretches):
        return
    if nearest := next((stretch for stretch in stretches if stretch.end > period.start), None):
        raise InvalidError("outside_stress_hours.nearest", period=period, nearest=nearest)
    raise InvalidError("outside_stress_hours.none_published", period=period)


def _split_days(periods: Sequence[Period]) -> set[date]:
    return {
        day
        for earlier, later in pairwise(merge(periods))
        if (day := later.start.astimezone(MADRID).date())
        == (earlier.end - HOUR).astimezone(MADRID).date()
    }
