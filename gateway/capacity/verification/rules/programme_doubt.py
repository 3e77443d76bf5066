"""Is the programme that a unit passes on borne out by what the unit really draws?

The provider writes its own baseline, so it could pass without reducing. Capacity procedure, 11.2.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from gateway.capacity.verification.rules import figures
from gateway.capacity.verification.rules.case import Case, hour_before
from gateway.capacity.verification.rules.figures import PeriodFigures
from gateway.core.periods import HOUR, MADRID, Period, ceil, floor
from gateway.orders.rules.verification import LOOK_BACK_DAYS, ZERO
from gateway.registry.rules.tariffs import is_working_day


class _Bounds(NamedTuple):
    """Bounds on the unit's mean power at busbars, at a time when it was under no order."""

    fiscal_low_kw: Decimal  # by fiscal readings alone
    fiscal_high_kw: Decimal
    low_kw: Decimal  # by the provider's own figures too
    high_kw: Decimal


def hours_around(period: Period) -> list[Period]:
    """Return the last whole clock hour before an order, and the first after it."""
    before, after = floor(period.start, HOUR), ceil(period.end, HOUR)
    return [Period(before - HOUR, before), Period(after, after + HOUR)]


def like_days(period: Period) -> list[Period]:
    """Return an order's clock hours on last week's days of its type, and on its weekday before."""
    start, end = floor(period.start, HOUR), ceil(period.end, HOUR)
    local = start.astimezone(MADRID)
    days = [local - timedelta(days=back) for back in range(1, 7)]  # by the wall clock
    alike = [day for day in days if is_working_day(day.date()) == is_working_day(local.date())]
    weeks = [local - timedelta(days=back) for back in range(7, LOOK_BACK_DAYS + 1, 7)]
    firsts = (floor(day, HOUR) for day in alike + weeks)  # in UTC, where lengths are elapsed time
    return [Period(first, first + (end - start)) for first in firsts]


def is_incorrect(case: Case, period: PeriodFigures) -> bool:
    """Say whether a programme is zero while the unit consumes, or above its contracted power."""
    if period.programme_kwh is None:
        return False
    if period.programme_kwh == 0:
        noise_kw = case.reduce_kw * case.parameters.programme_incorrect_percent / 100
        return period.busbar_low_kwh > noise_kw * period.period.hours
    contracted_kwh = sum((site.contracted_busbar_kwh for site in period.sites), ZERO)
    highest_kw = max(case.baseline[quarter].kw for quarter in period.period.quarters())
    return highest_kw * period.period.hours > contracted_kwh


def excess_before_issue_kw(case: Case) -> Decimal:
    """Return the programme's mean excess over known consumption in the hour before issue."""
    gap_kwh = hours = ZERO
    without_sites = replace(case, sites=())
    for period in figures.periods_of(case, hour_before(case.issued_at)) if case.issued_at else ():
        p = figures.of_period(without_sites, period)
        if any(receipt.annulled for receipt in p.receipts):
            continue
        if p.programme_kwh is None or not _is_free(case, period):
            continue
        if (drawn_kwh := figures.known_busbar_kwh(case, period)) is not None:
            gap_kwh += p.programme_kwh - drawn_kwh
            hours += period.hours
    return gap_kwh / hours if hours else ZERO


def margin_kw(case: Case) -> Decimal:
    """Return how far a programme may stand above consumption before it counts as inflated."""
    return case.reduce_kw * case.parameters.programme_inflated_percent / 100


def shows_reduction(case: Case, periods: Sequence[PeriodFigures]) -> bool:
    """Say whether the fiscal meter shows the unit coming down into the order, or back up."""
    least_kw = _least_level_kw(case, periods)
    return least_kw <= 0 or any(
        draw.fiscal_low_kw >= least_kw for draw in _free_draws(case, hours_around(case.period))
    )


def is_belied(case: Case, periods: Sequence[PeriodFigures], excess_before_kw: Decimal) -> bool:
    """Say whether a unit that shows no reduction is known to draw far less than its programme.

    Silence belies nothing. The provider's own figures speak for it only if no fiscal reading
    speaks against it.
    """
    least_kw = _least_level_kw(case, periods)
    around = list(_free_draws(case, hours_around(case.period)))
    alike = list(_free_draws(case, like_days(case.period)))
    # Like days count for nothing if the unit was under its ceiling all day, with no order.
    ceiling_kw = _mean_kw(periods, lambda p: p.ceiling_kwh)
    was_idle = (
        excess_before_kw >= case.reduce_kw
        and bool(around)
        and all(draw.high_kw <= ceiling_kw for draw in around)
    )
    if not was_idle and any(draw.fiscal_low_kw >= least_kw for draw in alike):
        return False
    if case.issued_at and all(draw.high_kw >= least_kw for draw in alike):
        last = floor(case.issued_at, HOUR)  # with no history, the morning is the best guide
        around += _free_draws(case, [Period(last - HOUR, last)])
    if any(draw.fiscal_low_kw >= least_kw for draw in around):
        return False
    if any(draw.fiscal_high_kw < least_kw for draw in (*around, *alike)):
        return True
    if any(draw.low_kw >= least_kw for draw in around):
        return False
    return any(draw.high_kw < least_kw for draw in (*around, *alike))


def _least_level_kw(case: Case, periods: Sequence[PeriodFigures]) -> Decimal:
    """Return the least draw that bears a programme out: near it, or well above the order's."""
    programme_kw = _mean_kw(periods, lambda p: p.programme_kwh)
    drawn_kw = _mean_kw(periods, lambda p: p.busbar_low_kwh)
    return min(programme_kw - margin_kw(case), drawn_kw + margin_kw(case))


def _mean_kw(
    periods: Sequence[PeriodFigures], kwh: Callable[[PeriodFigures], Decimal | None]
) -> Decimal:
    """Return a mean over the periods whose programme is above zero."""
    hours = sum(p.period.hours for p in periods if p.counts)
    return sum((kwh(p) or ZERO for p in periods if p.counts), ZERO) / hours if hours else ZERO


def _is_free(case: Case, period: Period) -> bool:
    """Say whether the unit had no order, which would have held it below its programme."""
    return not any(map(period.overlaps, case.other_orders))


def _free_draws(case: Case, windows: Iterable[Period]) -> Iterator[_Bounds]:
    """Bound the draw in each window, from its free hours in which some site is known."""
    for window in windows:
        hours = (Period(start, start + HOUR) for start in window.hour_starts())
        free = (figures.of_period(case, hour) for hour in hours if _is_free(case, hour))
        if known := [_bounds(hour) for hour in free if hour.sites_unknown < len(hour.sites)]:
            yield _Bounds(*(sum(kw, ZERO) / len(known) for kw in zip(*known, strict=True)))


def _bounds(hour: PeriodFigures) -> _Bounds:
    """Bound an hour's draw. An unknown site drew anything up to its contracted power."""
    fiscal_low_kw = fiscal_high_kw = ZERO
    for site in hour.sites:
        if site.metered_kwh is not None and all(e.is_real_fiscal for e in site.energies):
            fiscal_low_kw += site.busbar_low_kwh
            fiscal_high_kw += site.busbar_low_kwh
        else:
            fiscal_high_kw += site.contracted_busbar_kwh
    return _Bounds(fiscal_low_kw, fiscal_high_kw, hour.busbar_low_kwh, hour.busbar_high_kwh)
