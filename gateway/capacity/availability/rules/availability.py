"""A unit's available power over a year's stress hours. Capacity procedure, 12.3.a and 13.2.1."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from gateway.core.periods import HOUR, Period
from gateway.core.settlement_settings import SettlementSettings
from gateway.metering.rules.meter_readings import Source
from gateway.orders.rules.finality import OpenPoints, Wait, waiting_for
from gateway.registry.rules.records import Site, UnitKind
from gateway.registry.rules.unit_history import UnitHistory, firm_kw, mean_price
from gateway.schedules.rules.stress_year import StressYear
from gateway.schedules.rules.unavailabilities import Outage, is_declared

SOURCES = tuple(Source)  # best first
DISPUTED_SHARE = Decimal("0.1")  # a provider's figure for an hour disagrees if it is this far off

_MICROSECOND = timedelta(microseconds=1)


class Metered(NamedTuple):
    """The energy of some sites in an hour. An hourly reading is spread evenly over it."""

    sites: int = 0
    metered_kwh: Decimal = Decimal(0)
    busbar_kwh: Decimal = Decimal(0)
    source: Source = Source.METER  # the weakest
    estimated: bool = False
    assumed_losses_kwh: Decimal = Decimal(0)  # the part of busbar_kwh that rests on no real K
    disputed_kwh: Decimal = Decimal(0)  # how much more the sources that disagree have

    @property
    def is_real_fiscal(self) -> bool:
        return self.source is Source.METER and not self.estimated


def as_metered(site: Site, kind: UnitKind) -> Site:
    """Return a site as its energy counts: consumption at busbars, generation at the meter."""
    return site if kind.is_demand else replace(site, loss_percent=Decimal(0))


def net_kw(sites: Iterable[Site], start: datetime) -> Decimal:
    """Add up the sites' contracted power, which for generation is its access capacity."""
    return sum((site.contracted_kw_at(start) or Decimal(0) for site in sites), Decimal(0))


def unavailable_kw(hour: Period, net_kw: Decimal, outages: Sequence[Outage]) -> Fraction:
    """Return the hour's mean unavailable power. The largest outage counts, up to `net_kw`."""
    edges = {edge for o in outages for edge in (o.period.start, o.period.end) if edge in hour}
    lost = Fraction()
    for start, end in pairwise(sorted({hour.start, *edges, hour.end})):
        in_force = (net_kw if o.kw is None else o.kw for o in outages if start in o.period)
        lost += Fraction(min(net_kw, max(in_force, default=0))) * ((end - start) // _MICROSECOND)
    return lost / (HOUR // _MICROSECOND)


@dataclass(frozen=True, slots=True)
class Availability:
    """A unit's availability over the year's past stress hours in which it had an award."""

    unit: str
    firm_kw: Fraction  # the mean over those hours; before the first, over those to come
    price_eur_per_mw_year: Fraction  # the mean, weighted by power
    share_of_year: Fraction  # of the year's stress hours, those in which it has an award
    available_kw: Fraction | None  # the mean over the known hours; None if there is none
    stress_hours: int  # that have passed
    known_hours: int
    waiting_for: tuple[Wait, ...]
    final_hours: int = 0  # known for good
    ordered_hours: int = 0  # that have passed, whether they count or not
    with_ordered_kw: Fraction | None = None  # one of these two is available_kw
    without_ordered_kw: Fraction | None = None
    remaining_hours: int = 0
    remaining_firm_kw: Fraction = Fraction()
    remaining_price_eur_per_mw_year: Fraction = Fraction()
    expected_kw: Fraction | None = None  # in the remaining hours: as declared, or as of late
    sites_unnamed: bool = False  # so some hours count as nil

    @property
    def is_final(self) -> bool:
        return not self.waiting_for


class AwardedHours(NamedTuple):
    """Stress hours that all start with the same awards in force."""

    hours: range
    kind: UnitKind
    firm_kw: Decimal
    price_eur_per_mw_year: Fraction


class Figure(NamedTuple):
    """What a unit had available in one stress hour, or in several that are all known alike."""

    unit: str
    hours: range
    kwh: Fraction | None
    is_final: bool
    # What lies behind the figure of a single hour:
    sites: int = 0
    metered: Metered | None = None  # of the sites that are known
    net_kw: Decimal | None = None
    unavailabilities: tuple[int, ...] = ()


class _When(Enum):
    EARLY = auto()
    RECENT = auto()
    TO_COME = auto()


_LEAST_DISPUTE_KW = 1  # of the mean; sources that move the shortfall by no more do not disagree
_PASSED = (_When.EARLY, _When.RECENT)


@dataclass(slots=True)
class Tally:
    kwh: Fraction = Fraction()
    hours: int = 0
    final_hours: int = 0
    assumed_losses_kwh: Fraction = Fraction()
    disputed_kwh: Fraction = Fraction()

    def add(self, other: "Tally") -> None:
        self.kwh += other.kwh
        self.hours += other.hours
        self.final_hours += other.final_hours
        self.assumed_losses_kwh += other.assumed_losses_kwh
        self.disputed_kwh += other.disputed_kwh

    def short_kwh(self, firm_kw: Fraction, more_kwh: Fraction = Fraction()) -> Fraction:
        return max(Fraction(), firm_kw * self.hours - self.kwh - more_kwh)

    @property
    def mean_kw(self) -> Fraction | None:
        return self.kwh / self.hours if self.hours else None


class Total(NamedTuple):
    """What a unit had available in some of the known hours of a range."""

    unit: str
    hours: range
    tally: Tally


class Ledger:
    """Adds up one unit's figures as they come, so that no year is ever held hour by hour."""

    def __init__(
        self,
        history: UnitHistory,
        year: StressYear,
        orders: Iterable[Period],
        unnamed: Iterable[Period] = (),
    ) -> None:
        self._unnamed = [hours for period in unnamed if (hours := year.starting_in(period))]
        self.unit, self._year = history.code, year
        self._tallies: dict[tuple[_When, bool], Tally] = defaultdict(Tally)
        self.has_unconfirmed_sites = False  # in any stress hour with an award
        self.awarded_hours = list(_awarded_hours(history, year))
        # Only an order to consume less lowers availability. A generator's test does not.
        self.ordered = {
            hour
            for order in orders
            for hour in year.touched_by(order)
            if (awarded := self.award_in(hour)) and awarded.kind.is_demand
        }

    def award_in(self, hour: int) -> AwardedHours | None:
        return next((awarded for awarded in self.awarded_hours if hour in awarded.hours), None)

    def is_unnamed(self, hours: range) -> bool:
        """Say whether some awarded hours count as nil. Orden TED/966/2026, article 22.7.b."""
        return any(hours.start in unnamed for unnamed in self._unnamed)

    def alike(self, hours: range) -> list[range]:
        """Cut hours into ranges that are each early, recent or to come, and ordered or not."""
        ordered = self.ordered ^ {hour + 1 for hour in self.ordered}
        cuts = {
            cut for cut in (self._year.first_recent, self._year.passed, *ordered) if cut in hours
        }
        return [range(*edges) for edges in pairwise(sorted({hours.start, *cuts, hours.stop}))]

    def add(self, figure: Figure | Total) -> None:
        """Add a figure whose hours are all in one of the ranges that `alike` gives."""
        if isinstance(figure, Total):
            tally = figure.tally
        elif figure.kwh is None:
            return
        else:
            tally = Tally(figure.kwh, len(figure.hours), len(figure.hours) * figure.is_final)
            if figure.metered:
                tally.assumed_losses_kwh = Fraction(figure.metered.assumed_losses_kwh)
                tally.disputed_kwh = Fraction(figure.metered.disputed_kwh)
        first = figure.hours[0]
        when = _When.EARLY if first < self._year.first_recent else _When.RECENT
        key = when if first < self._year.passed else _When.TO_COME, first in self.ordered
        self._tallies[key].add(tally)

    def availability(self, settings: SettlementSettings) -> Availability:
        count, passed = settings.count_ordered_hours, self._year.passed
        left_out = () if count else self.ordered
        hours, *so_far = self._owed(range(passed), left_out)
        remaining, *to_come = self._owed(range(passed, len(self._year.starts)), left_out)
        total_hours, *throughout = self._owed(range(len(self._year.starts)), ())
        firm, price = so_far if hours else throughout
        known = self._total(_PASSED, with_ordered=count)
        guides = (self._total([_When.TO_COME]), self._total([_When.RECENT], with_ordered=count))
        expected = next((guide for guide in guides if guide.hours), known)
        return Availability(
            self.unit,
            firm,
            price,
            Fraction(total_hours, len(self._year.starts)),
            known.mean_kw,
            hours,
            known.hours,
            waiting_for=waiting_for(self._open_points(known, firm, hours, remaining)),
            final_hours=known.final_hours,
            ordered_hours=sum(hour < passed for hour in self.ordered),
            with_ordered_kw=self._total(_PASSED).mean_kw,
            without_ordered_kw=self._total(_PASSED, with_ordered=False).mean_kw,
            remaining_hours=remaining,
            remaining_firm_kw=to_come[0],
            remaining_price_eur_per_mw_year=to_come[1],
            expected_kw=expected.mean_kw if remaining else None,
            sites_unnamed=bool(self._unnamed),
        )

    def _open_points(self, known: Tally, firm: Fraction, hours: int, remaining: int) -> OpenPoints:
        """Return what could change the penalty. Losses only raise the mean, so K is tried at 0."""
        is_metered = not all(
            is_declared(each.kind) or self.is_unnamed(each.hours) for each in self.awarded_hours
        )
        disputed_kwh = known.short_kwh(firm, known.disputed_kwh) - known.short_kwh(firm)
        return OpenPoints(
            lacks_fiscal_readings=known.final_hours < hours or (is_metered and remaining > 0),
            depends_on_k=known.assumed_losses_kwh > 0
            and known.short_kwh(firm, -known.assumed_losses_kwh) > 0,
            has_unconfirmed_sites=self.has_unconfirmed_sites,
            sources_disagree=abs(disputed_kwh) > _LEAST_DISPUTE_KW * known.hours,
            has_hours_to_come=not is_metered and remaining > 0,
        )

    def _total(self, whens: Collection[_When], *, with_ordered: bool = True) -> Tally:
        total = Tally()
        for (when, is_ordered), tally in self._tallies.items():
            if when in whens and (with_ordered or not is_ordered):
                total.add(tally)
        return total

    def _owed(self, among: range, left_out: Collection[int]) -> tuple[int, Fraction, Fraction]:
        """Count the hours that have an award; return their mean firm power and price too."""
        hours, kwh, worth = 0, Fraction(), Fraction()
        for awarded in self.awarded_hours:
            shared = shared_hours(awarded.hours, among)
            count = len(shared) - sum(hour in shared for hour in left_out)
            hours += count
            kwh += Fraction(awarded.firm_kw) * count
            worth += Fraction(awarded.firm_kw) * count * awarded.price_eur_per_mw_year
        return (hours, kwh / hours, worth / kwh) if hours else (0, kwh, worth)


def shared_hours(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _awarded_hours(history: UnitHistory, year: StressYear) -> Iterator[AwardedHours]:
    for awards in history.awards_during(year.span):
        edges = sorted({edge for a in awards for edge in (a.period.start, a.period.end)})
        for start, end in pairwise(edges):
            in_force = [award for award in awards if start in award.period]
            hours, unit = year.starting_in(Period(start, end)), history.at(start)
            if in_force and hours and unit:
                yield AwardedHours(hours, unit.kind, firm_kw(in_force), mean_price(in_force))
