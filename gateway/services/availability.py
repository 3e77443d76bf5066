"""Units' availability over a year's stress hours."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence

from gateway.rules.availability import Availability, Figure, Ledger
from gateway.rules.available_power import as_metered, is_declared
from gateway.rules.periods import madrid_year
from gateway.rules.stress_year import StressYear
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.services import availability_figures
from gateway.services.availability_figures import Block, Fleet
from gateway.services.context import Transaction
from gateway.store import availability, stress_hours
from gateway.store.availability import Member
from gateway.store.unit_energy import MOST_HOURS

Ledgers = Mapping[str, Ledger]


async def of_year(
    tx: Transaction, year: int, units: Mapping[str, UnitHistory], terms: Terms
) -> list[Availability]:
    """For each of these units that has an award in any of the year's stress hours."""
    calendar = await stress_year(tx, year)
    ledgers = await open_ledgers(tx, calendar, units)
    async for found in figures(tx, calendar, ledgers):
        for figure in found:
            ledgers[figure.unit].add(figure)
    return await asyncio.to_thread(lambda: [each.availability(terms) for each in ledgers.values()])


async def stress_year(tx: Transaction, year: int) -> StressYear:
    return StressYear.of(year, await stress_hours.overlapping(tx.conn, madrid_year(year)), tx.now)


async def open_ledgers(
    tx: Transaction, year: StressYear, units: Mapping[str, UnitHistory]
) -> Ledgers:
    """Empty ones, for the units that have an award in any stress hour."""
    orders = await availability.served(tx.conn, list(units), year.span)
    ledgers = await asyncio.to_thread(
        lambda: {c: Ledger(unit, year, orders.get(c, {}).values()) for c, unit in units.items()}
    )
    return {code: ledger for code, ledger in ledgers.items() if ledger.duties}


async def figures(
    tx: Transaction, year: StressYear, ledgers: Ledgers, *, hourly: bool = False
) -> AsyncIterator[list[Figure]]:
    """Those of each run of hours in turn, so that memory does not grow with the year."""
    if not ledgers:
        return
    outages = await availability.outages(tx.conn, list(ledgers), year.span)
    members = [
        (year.starting_in(member.validity), member)
        for member in await availability.members(tx.conn, list(ledgers), year.span)
    ]
    stretches = {hours for hours, _ in members}
    stretches.update(duty.hours for ledger in ledgers.values() for duty in ledger.duties)
    cuts = {edge for hours in stretches if hours for edge in (hours.start, hours.stop)}
    declared: Fleet = {}
    metered: Fleet = {}
    for hours in year.blocks(cuts, MOST_HOURS):
        if hours.start in cuts:
            declared, metered = await asyncio.to_thread(_fleets, hours.start, ledgers, members)
        itemised = {
            c for c, each in ledgers.items() if hourly or not each.ordered.isdisjoint(hours)
        }
        block = Block(year, hours, itemised)
        if declared:
            yield await asyncio.to_thread(availability_figures.declared, block, declared, outages)
        if metered and hours.start < year.passed:
            yield await availability_figures.metered(tx.conn, block, metered)


def _fleets(
    hour: int, ledgers: Ledgers, members: Sequence[tuple[range, Member]]
) -> tuple[Fleet, Fleet]:
    """The units that have an award as an hour starts, with their sites: declared, and metered."""
    kinds = {code: duty.kind for code, ledger in ledgers.items() if (duty := ledger.duty(hour))}
    fleet: dict[str, list[Member]] = {code: [] for code in kinds}
    for hours, member in members:
        if hour in hours and (kind := kinds.get(member.unit)):
            fleet[member.unit].append(member._replace(site=as_metered(member.site, kind)))
    return (
        {code: sites for code, sites in fleet.items() if is_declared(kinds[code])},
        {code: sites for code, sites in fleet.items() if not is_declared(kinds[code])},
    )
