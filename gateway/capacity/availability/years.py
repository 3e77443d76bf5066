"""Units' availability over a year's stress hours."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from gateway.capacity.availability import store, stretches
from gateway.capacity.availability.rules import availability as rules
from gateway.capacity.availability.rules.availability import Availability, Figure, Ledger, Total
from gateway.capacity.availability.store import MOST_HOURS, Wanted
from gateway.capacity.availability.stretches import Stretch
from gateway.capacity.participation import site_lists
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.periods import Period, madrid_year
from gateway.metering.withholding import unconfirmed_periods
from gateway.orders.rules.finality import Wait
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import membership
from gateway.schedules.rules.stress_year import StressYear
from gateway.schedules.rules.unavailabilities import is_declared
from gateway.schedules.store import stress_hours, unavailabilities

_NO_MEANS: Row = dict.fromkeys(
    ("available_kw", "with_ordered_kw", "without_ordered_kw", "expected_kw")
)

Ledgers = Mapping[str, Ledger]
Piece = tuple[Stretch, range]  # some of its hours


async def of_year(
    tx: Transaction, year: int, units: Mapping[str, UnitHistory]
) -> list[Availability]:
    """Return the availability of each unit that has an award in the year's stress hours."""
    calendar = await stress_year(tx, year)
    ledgers = await open_ledgers(tx, calendar, units)
    async for found in figures(tx, calendar, ledgers):
        for figure in found:
            ledgers[figure.unit].add(figure)
    availabilities = (each.availability(tx.settlement_settings) for each in ledgers.values())
    return await asyncio.to_thread(list, availabilities)


async def stress_year(tx: Transaction, year: int) -> StressYear:
    return StressYear.of(year, await stress_hours.overlapping(tx.conn, madrid_year(year)), tx.now)


async def open_ledgers(
    tx: Transaction, year: StressYear, units: Mapping[str, UnitHistory]
) -> Ledgers:
    """Return an empty ledger for each unit that has an award in any stress hour."""
    orders = await store.served(tx.conn, list(units), year.span)
    unnamed = await site_lists.missed(tx, year.span, list(units))
    ledgers = await asyncio.to_thread(
        lambda: {
            code: Ledger(unit, year, orders.get(code, {}).values(), unnamed.get(code, ()))
            for code, unit in units.items()
        }
    )
    return {code: ledger for code, ledger in ledgers.items() if ledger.awarded_hours}


async def load_stretches(tx: Transaction, year: StressYear, ledgers: Ledgers) -> list[Stretch]:
    members = await membership.members(tx.conn, list(ledgers), year.span)
    return await asyncio.to_thread(stretches.cut, year, ledgers.values(), members)


async def figures(
    tx: Transaction, year: StressYear, ledgers: Ledgers, *, hourly: bool = False
) -> AsyncIterator[Sequence[Figure | Total]]:
    """Yield figures from stored totals, or else from readings, in no order of time."""
    if not ledgers:
        return
    declared, metered = [], []
    for stretch in await load_stretches(tx, year, ledgers):
        if ledgers[stretch.unit].is_unnamed(stretch.hours):
            yield [Figure(stretch.unit, range(h, h + 1), Fraction(), True) for h in stretch.hours]
            continue
        ledgers[stretch.unit].has_unconfirmed_sites |= stretch.unconfirmed_sites > 0
        for hours in ledgers[stretch.unit].alike(stretch.hours):
            if is_declared(stretch.kind):
                declared.append((stretch, hours))
            elif hours.start < year.passed:
                metered.append((stretch, hours))
    outages = await unavailabilities.outages(tx.conn, list(ledgers), year.span) if declared else {}
    for hours, some in by_run(year, declared):
        fleet = {each.unit: each.members for each in some}
        yield await asyncio.to_thread(stretches.declared, year, hours, fleet, outages, hourly)
    found, missing = await stored(tx, year, metered, hourly=hourly)
    yield found
    for hours, some in by_run(year, missing):
        fleet = {each.unit: each.members for each in some}
        yield await stretches.metered(tx.conn, year, hours, fleet)


async def stored(
    tx: Transaction, year: StressYear, pieces: Sequence[Piece], *, hourly: bool
) -> tuple[list[Figure | Total], list[Piece]]:
    """Return what stored totals give of these pieces, and the pieces that they leave out."""
    wanted = [Wanted(stretch.unit, stretch.digest, hours) for stretch, hours in pieces]
    each = await store.find_totals(tx.conn, year, wanted, hourly=hourly)
    given: list[Figure | Total] = []
    missing: list[Piece] = []
    for (stretch, _), found in zip(pieces, each, strict=True):
        given += [found.total] if found.total else []
        given += (
            stretches.of_hour(stretch.unit, hour, stretch.sites, known)
            for hour, known in found.itemised.items()
        )
        missing += ((stretch, hours) for hours in found.missing)
    return given, missing


def by_run(year: StressYear, pieces: Iterable[Piece]) -> list[tuple[range, list[Stretch]]]:
    """Cut pieces into runs of consecutive hours, and gather those that have the same hours."""
    alike = defaultdict(list)
    for stretch, hours in pieces:
        alike[hours].append(stretch)
    runs = year.runs(MOST_HOURS)
    gathered: dict[range, list[Stretch]] = defaultdict(list)
    for hours, some in alike.items():
        for run in runs:
            if shared := rules.shared_hours(run, hours):
                gathered[shared] += some
    return sorted(gathered.items(), key=lambda each: each[0].start)


async def withhold_means(
    tx: Transaction, provider: str | None, found: Sequence[Availability], year: Period
) -> list[Availability]:
    """Return availabilities as a provider sees them: with no mean that holds such readings."""
    shown = []
    for each in found:
        is_withheld = (
            provider
            and Wait.SITE_CONFIRMATION in each.waiting_for
            and any(p.start < tx.now for p in await unconfirmed_periods(tx, each.unit, year))
        )
        shown.append(replace(each, **_NO_MEANS) if is_withheld else each)
    return shown
