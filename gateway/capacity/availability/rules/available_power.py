"""What a unit had available in a stress hour. Capacity procedure, 12.3.a and 13.2.1."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from gateway.core.periods import HOUR, Period
from gateway.metering.rules.meter_readings import Source
from gateway.registry.rules.records import Site, UnitKind
from gateway.schedules.rules.unavailabilities import Outage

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
