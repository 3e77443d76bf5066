"""What units had available in a run of stress hours in which no award or site changes."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import localcontext
from fractions import Fraction

from gateway.capacity.availability.rules import available_power
from gateway.capacity.availability.rules.availability import Figure
from gateway.capacity.availability.rules.available_power import Metered
from gateway.capacity.availability.store import unit_energy
from gateway.core.database.connections import Connection
from gateway.core.periods import HOUR, Period
from gateway.metering.store import k_factors
from gateway.registry.store.membership import Member
from gateway.schedules.rules.stress_year import StressYear
from gateway.schedules.rules.unavailabilities import Outage

_EXACT_DIGITS = 100

Fleet = Mapping[str, Sequence[Member]]  # by unit


@dataclass(frozen=True, slots=True)
class HourRun:
    year: StressYear
    hours: range
    hourly: bool  # or else a unit may get one figure for all the hours

    @property
    def period(self) -> Period:
        return self.year.period(self.hours)

    @property
    def each_hour(self) -> list[range]:
        return [range(hour, hour + 1) for hour in self.hours]


def declared(run: HourRun, fleet: Fleet, outages: Mapping[str, Sequence[Outage]]) -> list[Figure]:
    """Return net power less declared unavailability. In hours to come, it is what is expected."""
    figures, period = [], run.period
    starts = [run.year.starts[hour] for hour in run.hours]
    for unit, members in fleet.items():
        sites = [member.site for member in members]
        with localcontext(prec=_EXACT_DIGITS):
            nets_kw = [available_power.net_kw(sites, start) for start in starts]
            net_kwh = sum(nets_kw)
        overlapping = [each for each in outages.get(unit, ()) if each.period.overlaps(period)]
        if not overlapping and not run.hourly:
            figures.append(Figure(unit, run.hours, Fraction(net_kwh), True))
            continue
        for single, net_kw in zip(run.each_hour, nets_kw, strict=True):
            hour = run.year.period(single)
            own = [each for each in overlapping if each.period.overlaps(hour)]
            kwh = Fraction(net_kw) - available_power.unavailable_kw(hour, net_kw, own)
            ids = tuple(each.id for each in own)
            figures.append(Figure(unit, single, kwh, True, len(sites), None, net_kw, ids))
    return figures


async def metered(conn: Connection, run: HourRun, fleet: Fleet) -> list[Figure]:
    """Return each unit's figures from its readings. An hour with any site unknown is unknown."""
    known = await by_hour(conn, fleet, run.period)
    figures: list[Figure] = []
    for index, hour in enumerate(run.hours):
        figures += (of_hour(unit, hour, len(fleet[unit]), known[unit][index]) for unit in fleet)
        await asyncio.sleep(0)
    return figures


def of_hour(unit: str, hour: int, sites: int, known: Metered) -> Figure:
    kwh = Fraction(known.busbar_kwh) if known.sites == sites else None
    is_final = kwh is not None and known.is_real_fiscal
    return Figure(unit, range(hour, hour + 1), kwh, is_final, sites, known)


async def by_hour(conn: Connection, fleet: Fleet, period: Period) -> dict[str, list[Metered]]:
    """Return, for each key and hour, the energy of its sites that are known throughout it."""
    members = [member._replace(unit=key) for key, each in fleet.items() for member in each]
    nothing = [Metered()] * (period.length // HOUR)
    known = {key: nothing.copy() for key in fleet}
    k = await k_factors.in_force(conn, period)
    for row in await unit_energy.by_hour(conn, members, period, k):
        known[row.unit][row.hour] = row.metered
    return known
