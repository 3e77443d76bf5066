"""The penalties that capacity's payment guarantees must cover. Capacity procedure, 14.2."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gateway.capacity.availability import years
from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.settlement import store
from gateway.capacity.settlement.rules import guarantees as rules
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.capacity.settlement.rules.pay_and_penalties import Concept
from gateway.core.context import Transaction
from gateway.core.periods import Period, madrid_year
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import sites, unit_history
from gateway.schedules.store import stress_hours
from gateway.settlement.billing import Stake
from gateway.settlement.rules.lines import Line, differences, totals_by_provider
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import statements


async def at_close(tx: Transaction, month: SettlementPeriod) -> Stake:
    return Stake(await _activation_lines(tx, month) + await _availability_lines_at_close(tx, month))


async def today(tx: Transaction, month: SettlementPeriod, closed: Sequence[Line]) -> Stake:
    """Work out a close's stake again, measuring only the units that were short of availability."""
    short = [line.unit for line in closed if line.concept == Concept.AVAILABILITY]
    units = await unit_history.during(tx.conn, madrid_year(month.year), short)
    lines = await _activation_lines(tx, month)
    return Stake(lines + [line for _, line in await _measure(tx, month, units) if line])


async def _activation_lines(tx: Transaction, month: SettlementPeriod) -> list[Line]:
    """Return demand's penalties up to the month's end, less what any month has billed of them."""
    year = madrid_year(month.year)
    failed = await store.failed_orders(tx.conn, Period(year.start, month.span.end))
    units = await unit_history.during(tx.conn, year, list(failed))
    by_month = await statements.billed(tx.conn, month.months, pay_and_penalties.FAILURE_CONCEPTS)
    billed = defaultdict(list)
    for (period, code, concept), eur in by_month.items():
        if code in units:
            holder = units[code].holder(SettlementPeriod.parse(period).span)
            billed[code].append(Line(*Concept(concept).key(holder, code), eur))
    lines: list[Line] = []
    for code, unit in units.items():
        found = pay_and_penalties.activation_penalties(unit, failed[code], tx.settlement_settings)
        final = differences(billed[code], found.lines) if code in billed else found.lines
        unbilled = [*final, *found.provisional]
        if unit.versions[-1][1].kind.is_demand:
            owing = {who for who, eur in totals_by_provider(unbilled).items() if eur < 0}
            lines += (line for line in unbilled if line.provider in owing)
    return lines


async def _availability_lines_at_close(tx: Transaction, month: SettlementPeriod) -> list[Line]:
    """Measure the units that have served long enough.

    That is most of a close's work. So a unit that final figures have cleared is measured again
    only after more stress hours, or a change in the registry.
    """
    year = madrid_year(month.year)
    months = rules.stress_months(await stress_hours.overlapping(tx.conn, year), month)
    if len(months) < rules.FEWEST_STRESS_MONTHS:
        return []
    up_to, revision = months[-1].end, await sites.registry_revision(tx.conn)
    cleared = await store.cleared_units(tx.conn, up_to, revision)
    doubtful = {
        code: unit
        for code, unit in (await unit_history.during(tx.conn, year)).items()
        if code not in cleared and rules.has_served_enough(unit, months)
    }
    found = await _measure(tx, month, doubtful)
    cleared.update(a.unit for a, line in found if not line and a.final_hours == a.stress_hours)
    await store.put_cleared_units(tx.conn, up_to, revision, sorted(cleared))
    return [line for _, line in found if line]


async def _measure(
    tx: Transaction, month: SettlementPeriod, units: Mapping[str, UnitHistory]
) -> list[tuple[Availability, Line | None]]:
    """Return each availability up to the month's end, and what a year of it would cost."""
    year, settings = madrid_year(month.year), tx.settlement_settings
    return [
        (x, pay_and_penalties.availability_penalty(x, units[x.unit].holder(year), settings))
        for x in await years.of_year(replace(tx, now=month.span.end), month.year, units)
    ]
