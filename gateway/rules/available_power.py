"""What a unit had available in a stress hour. Capacity procedure, 12.3.a and 13.2.1."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from gateway.rules.metering import Consumption, Source
from gateway.rules.periods import HOUR, QUARTER, Period
from gateway.rules.registry import Site, UnitKind
from gateway.rules.tariffs import busbar_factor

SOURCES = tuple(Source)  # best first

_MICROSECOND = timedelta(microseconds=1)


class Outage(NamedTuple):
    """An unavailability, for as long as it stood."""

    id: int
    period: Period
    kw: Decimal | None  # None for the whole unit


@dataclass(frozen=True, slots=True)
class Metered:
    """The energy of some sites in an hour. It needs a decimal context that does not round."""

    sites: int = 0
    metered_kwh: Decimal = Decimal(0)
    busbar_kwh: Decimal = Decimal(0)
    source: Source = Source.METER  # the weakest
    estimated: bool = False

    def __add__(self, other: "Metered") -> "Metered":
        return Metered(
            self.sites + other.sites,
            self.metered_kwh + other.metered_kwh,
            self.busbar_kwh + other.busbar_kwh,
            max(self.source, other.source, key=SOURCES.index),
            self.estimated or other.estimated,
        )

    @property
    def is_real_fiscal(self) -> bool:
        return self.source is Source.METER and not self.estimated


def is_declared(kind: UnitKind) -> bool:
    """Say whether its availability comes from declarations, rather than from meters."""
    return kind in (UnitKind.THERMAL, UnitKind.STORAGE)


def as_metered(site: Site, kind: UnitKind) -> Site:
    """Consumption is raised to busbars. Generation is taken as the meter gives it."""
    return site if kind.is_demand else replace(site, loss_percent=Decimal(0))


def site_hour(
    site: Site, known: Consumption, start: datetime, k: Mapping[datetime, Decimal]
) -> Metered | None:
    """None if any part is unknown. An hourly reading is spread evenly, as verification does."""
    if (energies := known.in_hour(start)) is None:
        return None
    quarters = [start + n * QUARTER for n in range(4)]
    factors = (busbar_factor(site.loss_percent_at(start), k.get(q, Decimal(1))) for q in quarters)
    return Metered(
        1,
        sum((energy.kwh for energy in energies), Decimal(0)),
        sum((e.kwh * factor for e, factor in zip(energies, factors, strict=True)), Decimal(0)),
        max((energy.source for energy in energies), key=SOURCES.index),
        any(energy.estimated for energy in energies),
    )


def net_kw(sites: Iterable[Site], start: datetime) -> Decimal:
    """A generating site's contracted power is its access capacity."""
    return sum((site.contracted_kw_at(start) or Decimal(0) for site in sites), Decimal(0))


def unavailable_kw(hour: Period, net_kw: Decimal, outages: Sequence[Outage]) -> Fraction:
    """The hour's mean. Where several overlap the largest counts, up to the net power."""
    edges = {edge for o in outages for edge in (o.period.start, o.period.end) if edge in hour}
    lost = Fraction()
    for start, end in pairwise(sorted({hour.start, *edges, hour.end})):
        standing = (net_kw if o.kw is None else o.kw for o in outages if start in o.period)
        lost += Fraction(min(net_kw, max(standing, default=0))) * ((end - start) // _MICROSECOND)
    return lost / (HOUR // _MICROSECOND)
