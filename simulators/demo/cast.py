"""The demo's made-up fleet and calendar."""

import itertools
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

from gateway.core.periods import MADRID, Period
from gateway.registry.rules.records import UnitKind
from gateway.registry.rules.tariffs import Tariff, is_working_day
from simulators.fleet import Behaviour, Contract, Link, Provider, Site, Unit, made_up_cups
from simulators.loads import COLD_STORE, HOTEL, PUMPS, WORKS, Shape

DAY = date(2027, 1, 12)
NEED_KW = 4000
# A shape that keeps this share of its peak through these hours carries every unit's firm power.
ORDERED_HOURS = range(18, 22)
LEAST_SHARE = 0.4

_WINTER_MONTHS = (1, 2, 11, 12)
_PEAK_SHARE = 0.85  # of contracted power

_INDUSTRY = Provider("EJEMPLO", "Industrias de Ejemplo")
_RETAILER = Provider("FICTICIA", "Energía Ficticia")
_AGGREGATOR = Provider("IMAGINARIA", "Agregadora Imaginaria")


def at(hour: int, minute: int = 0, day: date = DAY) -> datetime:
    return datetime.combine(day, time(hour, minute), MADRID).astimezone(UTC)


def stress_hours(year: int = DAY.year) -> list[Period]:
    """Return 17:00 to 23:00 on each of the winter's working days."""
    days = (date(year, 1, 1) + timedelta(days=n) for n in range(366))
    return [
        Period(at(17, day=day), at(23, day=day))
        for day in days
        if day.year == year and day.month in _WINTER_MONTHS and is_working_day(day)
    ]


def smelter() -> Unit:
    """Return the unit that serves only interruptibility. Its load is level whatever the curve."""
    level = Shape.hourly(*[100] * 24)
    site = Site("ZINC-1", made_up_cups(100), Tariff.TD_6_4, 30_000, 24_000, level)
    contract = Contract(4, Decimal(100_000), pmax_kw=3000)
    return Unit("ZINC", _INDUSTRY, UnitKind.DEMAND, 0, Decimal(0), (site,), contract)


def fleet(curve: Shape | None = None) -> list[Unit]:
    """Return the units in the queue's first order. The need takes two or three a shift."""
    numbers = itertools.count(1)

    def unit(
        code: str,
        provider: Provider,
        firm_kw: int,
        tariff: Tariff,
        contracted_kw: list[int],
        shape: Shape,
        behaviour: Behaviour = Behaviour.COMPLIES,
        link: Link = Link.MQTT,
    ) -> Unit:
        sites = tuple(
            Site(
                f"{code}-{n}",
                made_up_cups(next(numbers)),
                tariff,
                kw,
                kw * _PEAK_SHARE,
                curve or shape,
                behaviour,
                link,
            )
            for n, kw in enumerate(contracted_kw, 1)
        )
        kind = UnitKind.DEMAND if len(sites) == 1 else UnitKind.AGGREGATION
        return Unit(code, provider, kind, firm_kw, Decimal(20_000), sites)

    too_little, silent = Behaviour.SHEDS_TOO_LITTLE, Behaviour.GOES_SILENT
    stores_kw, hotels_kw = [950, 800, 700, 600], [900, 850, 750, 550]
    return [
        unit("ACERO", _INDUSTRY, 2500, Tariff.TD_6_4, [9000], WORKS),
        unit("AGUAS", _RETAILER, 1500, Tariff.TD_6_1, [4500], PUMPS, link=Link.MODBUS),
        unit("CEMENTO", _INDUSTRY, 2000, Tariff.TD_6_3, [7000], WORKS, too_little, Link.METER),
        unit("FRIO", _RETAILER, 1000, Tariff.TD_6_1, stores_kw, COLD_STORE),
        unit("HOTELES", _AGGREGATOR, 1000, Tariff.TD_3_0, hotels_kw, HOTEL, link=Link.PLATFORM),
        unit("PAPEL", _RETAILER, 1500, Tariff.TD_6_2, [5000], WORKS, silent),
    ]
