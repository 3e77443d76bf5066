"""When an aggregator must name a year's sites. Orden TED/966/2026, article 22.7.b."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import StrEnum

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid_year, merge
from gateway.core.working_days import madrid_day
from gateway.registry.rules.records import AuctionKind, Award, UnitKind
from gateway.registry.rules.unit_history import UnitHistory, firm_kw

UNNAMED = Message("site_list.unnamed")

_AFTER_REINSTATEMENT = timedelta(days=30)


class SiteListStatus(StrEnum):
    DUE = "due"
    NAMED = "named"
    MISSED = "missed"


@dataclass(frozen=True, slots=True)
class ServiceYear:
    """A calendar year in which an aggregation holds awards from a main auction."""

    year: int
    periods: list[Period]  # in which any of them is in force, in order
    firm_kw: Decimal  # the most that they add up to
    lifted: Sequence[Period] = ()  # the unit's disqualifications, each up to its reinstatement

    @property
    def span(self) -> Period:
        return Period(self.periods[0].start, self.periods[-1].end)

    @property
    def name_by(self) -> date:
        """Return the last day to name the sites: twelve months before the year's service starts.

        None can be named during a disqualification, so one that is lifted gives more time.
        """
        start = madrid_day(self.span.start)
        day = 28 if (start.month, start.day) == (2, 29) else start.day
        last_day = date(start.year - 1, start.month, day)
        for out in self.lifted:
            if madrid_day(out.start) <= last_day:
                last_day = max(last_day, madrid_day(out.end) + _AFTER_REINSTATEMENT)
        return last_day

    def status(self, now: datetime, *, is_named: bool) -> SiteListStatus:
        if is_named:
            return SiteListStatus.NAMED
        return SiteListStatus.MISSED if madrid_day(now) > self.name_by else SiteListStatus.DUE


def service_years(history: UnitHistory, window: Period) -> list[ServiceYear]:
    """Return, in order and whole, the years with an award from a main auction during `window`."""
    years = {
        year
        for award in _main_awards(history, window)
        for last in [award.period.end - datetime.resolution]
        for year in range(madrid_day(award.period.start).year, madrid_day(last).year + 1)
    }
    return [_service_year(year, _main_awards(history, madrid_year(year))) for year in sorted(years)]


def require_in_time(service: ServiceYear, received_on: date, now: datetime) -> None:
    if received_on > madrid_day(now):
        raise InvalidError("day_in_future.site_list")
    if received_on > service.name_by:
        raise ConflictError(
            "site_list_too_late",
            year=service.year,
            name_by=service.name_by,
            facts={"deadline": str(service.name_by)},
        )


def _main_awards(history: UnitHistory, window: Period) -> list[Award]:
    return [
        award
        for awards in history.awards_during(window)
        for award in awards
        if award.auction_kind is AuctionKind.MAIN
        and (unit := history.at(award.period.start))
        and unit.kind is UnitKind.AGGREGATION
    ]


def _service_year(year: int, awards: list[Award]) -> ServiceYear:
    starts = {award.period.start for award in awards}
    most_kw = max(firm_kw([a for a in awards if start in a.period]) for start in starts)
    return ServiceYear(year, merge(award.period for award in awards), most_kw)
