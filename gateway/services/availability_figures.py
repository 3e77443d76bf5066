"""What units had available in a run of stress hours in which no award or site changes."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal, localcontext
from fractions import Fraction

from gateway.rules import available_power
from gateway.rules.availability import Figure
from gateway.rules.available_power import Metered, Outage
from gateway.rules.periods import HOUR, Period
from gateway.rules.stress_year import StressYear
from gateway.store import metering, unit_energy
from gateway.store.availability import Member
from gateway.store.database import Connection

SITES_PER_STEP = 250  # worked out in Python between two turns of the event loop
_EXACT_DIGITS = 100

Fleet = Mapping[str, Sequence[Member]]  # by unit


@dataclass(frozen=True, slots=True)
class Block:
    year: StressYear
    hours: range
    hourly: bool  # or else a unit may get one figure for all the hours

    @property
    def period(self) -> Period:
        return self.year.period(self.hours)

    @property
    def each_hour(self) -> list[range]:
        return [range(hour, hour + 1) for hour in self.hours]


def declared(block: Block, fleet: Fleet, outages: Mapping[str, Sequence[Outage]]) -> list[Figure]:
    """Net power less unavailability. In hours to come, it is what is expected."""
    figures, period = [], block.period
    starts = [block.year.starts[hour] for hour in block.hours]
    for unit, members in fleet.items():
        sites = [member.site for member in members]
        with localcontext(prec=_EXACT_DIGITS):
            nets_kw = [available_power.net_kw(sites, start) for start in starts]
            net_kwh = sum(nets_kw)
        standing = [each for each in outages.get(unit, ()) if each.period.overlaps(period)]
        if not standing and not block.hourly:
            figures.append(Figure(unit, block.hours, Fraction(net_kwh), True))
            continue
        for one, net_kw in zip(block.each_hour, nets_kw, strict=True):
            hour = block.year.period(one)
            own = [each for each in standing if each.period.overlaps(hour)]
            kwh = Fraction(net_kw) - available_power.unavailable_kw(hour, net_kw, own)
            ids = tuple(each.id for each in own)
            figures.append(Figure(unit, one, kwh, True, len(sites), None, net_kw, ids))
    return figures


async def metered(conn: Connection, block: Block, fleet: Fleet) -> list[Figure]:
    """An hour with any site unknown is unknown."""
    period = block.period
    k = await k_by_quarter(conn, period)
    quick = [] if block.hourly else [m for members in fleet.values() for m in members]
    totals = await unit_energy.plain_totals(conn, quick, period, k)
    figures = [Figure(unit, block.hours, Fraction(kwh), True) for unit, kwh in totals.items()]
    rest = {unit: members for unit, members in fleet.items() if unit not in totals}
    known = await by_hour(conn, rest, period, k)
    for n, hour in enumerate(block.hours):
        figures += (of_hour(unit, hour, len(rest[unit]), known[unit][n]) for unit in rest)
        await asyncio.sleep(0)
    return figures


def of_hour(unit: str, hour: int, sites: int, known: Metered) -> Figure:
    kwh = Fraction(known.busbar_kwh) if known.sites == sites else None
    is_final = kwh is not None and known.is_real_fiscal
    return Figure(unit, range(hour, hour + 1), kwh, is_final, sites, known)


async def k_by_quarter(conn: Connection, period: Period) -> dict[datetime, Decimal]:
    return {row["start"]: row["k"] for row in await metering.k_in_force(conn, period)}


async def of_sites(
    conn: Connection, members: Sequence[Member], start: datetime, k: Mapping[datetime, Decimal]
) -> list[Metered | None]:
    """Each site's energy in an hour, by the rules themselves."""
    found: list[Metered | None] = []
    for first in range(0, len(members), SITES_PER_STEP):
        some = members[first : first + SITES_PER_STEP]
        with localcontext(prec=_EXACT_DIGITS):
            ids, hour = [member.site_id for member in some], Period(start, start + HOUR)
            known = await metering.consumption(conn, ids, [hour])
            found += [available_power.site_hour(m.site, known[m.site_id], start, k) for m in some]
    return found


async def by_hour(
    conn: Connection, fleet: Fleet, period: Period, k: Mapping[datetime, Decimal]
) -> dict[str, list[Metered]]:
    """For each unit and hour, the energy of those of its sites that are known throughout it."""
    members = [member for each in fleet.values() for member in each]
    rows = await unit_energy.by_hour(conn, members, period, k)
    nothing = [Metered()] * (period.length // HOUR)
    known = {unit: nothing.copy() for unit in fleet}
    for row in rows:
        known[row.unit][row.hour] = row.metered
    for hour in {row.hour for row in rows if row.tangled}:
        ids = {site_id for row in rows if row.hour == hour for site_id in row.tangled}
        tangled = [member for member in members if member.site_id in ids]
        found = await of_sites(conn, tangled, period.start + hour * HOUR, k)
        with localcontext(prec=_EXACT_DIGITS):
            for member, energy in zip(tangled, found, strict=True):
                known[member.unit][hour] += energy or Metered()
    return known
