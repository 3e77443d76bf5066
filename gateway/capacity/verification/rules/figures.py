"""A unit's energy at busbars in each period of an order. Capacity procedure, 12.3.b."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from gateway.capacity.verification.rules.case import Case
from gateway.core.periods import HOUR, QUARTER, Period
from gateway.metering.rules.meter_readings import Consumption, Energy, Rival
from gateway.orders.rules.verification import ZERO, Direction
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import HIGHEST_K, busbar_factor
from gateway.schedules.rules.programmes import Receipt

UNBOUNDED = Decimal("Infinity")
_QUARTER_HOURS = Decimal("0.25")  # multiplying by it is faster than dividing by 4


class SiteFigures(NamedTuple):
    """One site in one period. Its energies are None when any part of them is unknown."""

    site: str
    energies: tuple[Energy, ...]  # the known ones
    metered_kwh: Decimal | None
    loss_percent: Decimal
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    contracted_busbar_kwh: Decimal

    @property
    def busbar_kwh(self) -> Decimal | None:
        return None if self.metered_kwh is None else self.busbar_low_kwh


class PeriodFigures(NamedTuple):
    """One quarter-hour, or one clock hour compared as a whole.

    The low busbar figure takes each unknown site at nothing; the high one at its highest
    contracted power.
    """

    period: Period
    programme_kwh: Decimal | None
    ceiling_kwh: Decimal | None
    receipts: tuple[Receipt, ...]
    k: Decimal
    sites: tuple[SiteFigures, ...]
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    sites_unknown: int
    target_kwh: Decimal | None = None  # what must be delivered, in place of a programme and ceiling

    @property
    def metered_kwh(self) -> Decimal | None:
        if self.sites_unknown:
            return None
        return sum((site.metered_kwh or ZERO for site in self.sites), ZERO)

    @property
    def lacks_programme(self) -> bool:
        return self.programme_kwh is None and self.target_kwh is None

    @property
    def counts(self) -> bool:
        """Say whether it is compared. A zero programme always complies; a missing one cannot."""
        return bool(self.programme_kwh or self.target_kwh)

    @property
    def least_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_high_kwh if self.target_kwh else self.busbar_low_kwh)

    @property
    def most_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_low_kwh if self.target_kwh else self.busbar_high_kwh)

    def excess_kwh(self, busbar_kwh: Decimal) -> Decimal:
        """Return the draw over the ceiling, or output under the target. It may be negative."""
        if self.target_kwh is not None:
            return self.target_kwh - busbar_kwh
        if not self.counts or self.ceiling_kwh is None:
            return ZERO
        return busbar_kwh - self.ceiling_kwh


def ceiling_kw(programme_kw: Decimal, reduce_kw: Decimal) -> Decimal:
    """Return the most that a unit may draw at busbars while it is under an order."""
    return max(ZERO, programme_kw - reduce_kw)


def of_order(case: Case) -> list[PeriodFigures]:
    return [of_period(case, period) for period in periods_of(case, case.period)]


def periods_of(case: Case, stretch: Period) -> list[Period]:
    """Cut whole quarter-hours into those that are compared alone, and hours compared whole."""
    found, start = [], stretch.start
    while start < stretch.end:
        hour = Period(start, start + HOUR)
        hourly = stretch.covers(hour) and _is_compared_whole(case, hour)
        found.append(hour if hourly else Period(start, start + QUARTER))
        start = found[-1].end
    return found


def known_busbar_kwh(case: Case, period: Period) -> Decimal | None:
    """Return the unit's energy if every site's is known. It is far quicker than `of_period`."""
    if period.length != QUARTER:
        hour = of_period(case, period)
        return None if hour.sites_unknown else hour.busbar_low_kwh
    start, by_loss = period.start, defaultdict[Decimal, Decimal](Decimal)
    for site in case.sites:
        if not (energy := case.of_site(site.code).quarters.get(start)):
            return None
        by_loss[site.loss_percent_at(start)] += energy.kwh
    k = case.k.at(start)
    return sum((kwh * busbar_factor(percent, k) for percent, kwh in by_loss.items()), ZERO)


def of_period(case: Case, period: Period) -> PeriodFigures:
    """Work out one quarter-hour, or one clock hour."""
    quarters = period.quarters()
    planned = [case.baseline[quarter] for quarter in quarters if quarter in case.baseline]
    k = {quarter: case.k.at(quarter) for quarter in quarters}
    factors = _Factors(k)
    of_site = _site_in_quarter if len(quarters) == 1 else _site_in_hour
    sites = tuple([of_site(s, case.of_site(s.code), period.start, factors) for s in case.sites])
    return PeriodFigures(
        period,
        sum((p.kw for p in planned), ZERO) / 4 if planned else None,
        sum((ceiling_kw(p.kw, case.reduce_kw) for p in planned), ZERO) / 4 if planned else None,
        tuple(dict.fromkeys(p.receipt for p in planned if p.receipt)),
        sum(k.values(), ZERO) / len(k),
        sites,
        sum((site.busbar_low_kwh for site in sites), ZERO),
        sum((site.busbar_high_kwh for site in sites), ZERO),
        sum(site.metered_kwh is None for site in sites),
        case.reduce_kw * period.hours if case.direction is Direction.DELIVER else None,
    )


def k_shifts_kwh(case: Case, figures: PeriodFigures) -> tuple[Decimal, Decimal]:
    """Return how the known energy at busbars moves if real K is the lowest, or the highest."""
    down = up = ZERO
    for quarter in figures.period.quarters():
        if quarter in case.k.real:
            continue
        by_loss: dict[Decimal, Decimal] = defaultdict(Decimal)
        for site in figures.sites:
            if figures.period.length == QUARTER:
                by_loss[site.loss_percent] += site.metered_kwh or ZERO
            else:
                by_loss[site.loss_percent] += _kwh_in(case.of_site(site.site), figures, quarter)
        losses_kwh = sum((percent * kwh for percent, kwh in by_loss.items()), ZERO) / 100
        down -= losses_kwh * case.k.at(quarter)
        up += losses_kwh * max(ZERO, HIGHEST_K - case.k.at(quarter))
    return down, up


def rival_shift_kwh(case: Case, figures: PeriodFigures, rival: Rival) -> Decimal:
    """Return how the energy at busbars moves if another source counts wherever it has a figure."""
    shift_kwh, quarters = ZERO, figures.period.quarters()
    for site in figures.sites:
        known = case.of_site(site.site)
        if not (theirs := known.rivals.get(rival)):
            continue
        given = [quarter for quarter in quarters if quarter in theirs]
        if len(quarters) == 4 and (hourly := known.hours.get(quarters[0])):
            kwh = sum((theirs[quarter] for quarter in given), ZERO) - hourly.kwh
            kwh = kwh if len(given) == 4 else max(ZERO, kwh)  # part of an hour can only show more
        else:
            kwh = sum(
                (theirs[q] - known.quarters[q].kwh for q in given if q in known.quarters), ZERO
            )
        shift_kwh += kwh * busbar_factor(site.loss_percent, figures.k)
    return shift_kwh


def _kwh_in(known: Consumption, hour: PeriodFigures, quarter: datetime) -> Decimal:
    if hourly := known.hours.get(hour.period.start):
        return hourly.kwh / 4
    return known.quarters[quarter].kwh if quarter in known.quarters else ZERO


def _is_compared_whole(case: Case, hour: Period) -> bool:
    """Say whether an hourly reading serves: the programme must be all above zero, or all zero."""
    if not any(hour.start in known.hours for known in case.consumption.values()):
        return False
    planned = [case.baseline[q].kw > 0 for q in hour.quarters() if q in case.baseline]
    return case.direction is Direction.DELIVER or (len(planned) == 4 and len(set(planned)) == 1)


class _Factors(dict[Decimal, list[tuple[datetime, Decimal]]]):
    """Each quarter-hour's busbar factor, worked out once for each loss coefficient."""

    def __init__(self, k: Mapping[datetime, Decimal]) -> None:
        self._k = k

    def __missing__(self, loss_percent: Decimal) -> list[tuple[datetime, Decimal]]:
        self[loss_percent] = [(q, busbar_factor(loss_percent, k)) for q, k in self._k.items()]
        return self[loss_percent]


def _site_in_quarter(
    site: Site, known: Consumption, start: datetime, by_loss: _Factors
) -> SiteFigures:
    loss_percent = site.loss_percent_at(start)
    ((_, factor),) = by_loss[loss_percent]
    contracted = _quarter_kwh(site.contracted_kw_at(start), factor)
    if energy := known.quarters.get(start):
        kwh = energy.kwh * factor
        return SiteFigures(site.code, (energy,), energy.kwh, loss_percent, kwh, kwh, contracted)
    high = _quarter_kwh(site.highest_contracted_kw, factor)
    return SiteFigures(site.code, (), None, loss_percent, ZERO, high, contracted)


def _site_in_hour(
    site: Site, known: Consumption, start: datetime, by_loss: _Factors
) -> SiteFigures:
    loss_percent = site.loss_percent_at(start)  # the tariff period never changes within an hour
    factors = by_loss[loss_percent]
    hourly = known.hours.get(start)
    contracted_kw = site.contracted_kw_at(start)
    energies = [hourly] if hourly else []
    metered_kwh = low = unknown_high = contracted = ZERO
    for quarter, factor in factors:
        contracted += _quarter_kwh(contracted_kw, factor)
        if hourly:
            kwh = hourly.kwh / 4
        elif energy := known.quarters.get(quarter):
            kwh = energy.kwh
            energies.append(energy)
        else:
            unknown_high += _quarter_kwh(site.highest_contracted_kw, factor)
            continue
        metered_kwh += kwh
        low += kwh * factor
    is_known = hourly is not None or len(energies) == len(factors)
    return SiteFigures(
        site.code,
        tuple(energies),
        metered_kwh if is_known else None,
        loss_percent,
        low,
        low + unknown_high,
        contracted,
    )


def _quarter_kwh(kw: Decimal | None, factor: Decimal) -> Decimal:
    """Return what a power comes to at busbars in a quarter-hour. An unknown one has no bound."""
    return UNBOUNDED if kw is None else kw * _QUARTER_HOURS * factor
