"""The fleet of the demo's year, and what its fiscal meters read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal

from gateway.core.periods import MADRID, QUARTER, Period
from gateway.registry.rules.records import UnitKind
from gateway.registry.rules.tariffs import Tariff
from simulators.client import Json, period_of
from simulators.demo import cast
from simulators.demo.cast import at
from simulators.fleet import Link, Provider, Site, Unit, made_up_cups
from simulators.loads import Shape, noise

BATTERY = "BATERIA"

# From when to when a unit runs at a share of its normal load.
_SLOWDOWNS = {
    "FRIO": (Period(at(0, day=date(2027, 2, 1)), at(0, day=date(2028, 1, 1))), 0.2),
    "PAPEL": (Period(at(0, day=date(2028, 1, 17)), at(0, day=date(2029, 1, 1))), 0.3),
}
# The share of an order that a unit gives: enough to cover the noise, save on these days.
_ENOUGH = 1.15
_TOO_LITTLE = {
    ("CEMENTO", date(2027, 1, 12)): 0.6,
    ("CEMENTO", date(2027, 2, 9)): 0.75,
    ("PAPEL", date(2027, 11, 10)): 0.8,
    ("CEMENTO", date(2027, 11, 16)): 0.5,
}


def fleet() -> list[Unit]:
    """Return the evening's units and a battery. Their providers take the orders."""
    idle = Shape.hourly(*[0] * 24)
    site = Site(f"{BATTERY}-1", made_up_cups(100), Tariff.TD_6_2, 3000, 0, idle)
    owner = Provider("SUPUESTA", "Almacenamiento Supuesto")
    battery = Unit(BATTERY, owner, UnitKind.STORAGE, 2000, Decimal(15_000), (site,))
    return [
        replace(unit, sites=tuple(replace(each, link=Link.PLATFORM) for each in unit.sites))
        for unit in (*cast.fleet(), battery)
    ]


def meter_file(units: Iterable[Unit], periods: Sequence[Period], orders: Sequence[Json]) -> str:
    """Return a CSV of every site's quarter-hours, by CUPS. A battery's are what it delivers."""
    ordered_kw = {
        (order["unit"], quarter.astimezone(UTC)): order["reduce_kw"]
        for order in orders
        for quarter in period_of(order).quarters()
    }
    rows = (
        row
        for unit in units
        for period in periods
        for quarter in period.quarters()
        for row in _rows(unit, quarter, ordered_kw.get((unit.code, quarter), 0))
    )
    return "cups,start,end,kwh\n" + "".join(rows)


def _rows(unit: Unit, quarter: datetime, ordered_kw: float) -> Iterator[str]:
    day = quarter.astimezone(MADRID).date()
    given_kw = ordered_kw * _TOO_LITTLE.get((unit.code, day), _ENOUGH)
    slow, share = _SLOWDOWNS.get(unit.code, (None, 1))
    share = share if slow and quarter in slow else 1
    if given_kw and unit.kind.is_demand:
        share = max(0, share - given_kw / unit.programme_kw(quarter))
    for site in unit.sites:
        kw = site.normal_kw(quarter) * share if unit.kind.is_demand else given_kw
        kwh = kw / 4 * noise(site.contracted_kw, int(quarter.timestamp()))
        yield f"{site.cups},{quarter.isoformat()},{(quarter + QUARTER).isoformat()},{kwh:.3f}\n"
