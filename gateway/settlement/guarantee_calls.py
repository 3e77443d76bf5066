"""The payment guarantees that a monthly close calls for. Capacity procedure, 14.2; PO 14.11, 8."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from gateway.capacity.availability import years
from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.capacity.settlement.statement_lines import Units
from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.periods import Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.demand_service import Service
from gateway.interruptibility.settlement import cover
from gateway.registry.store import sites, unit_history
from gateway.schedules.store import stress_hours
from gateway.settlement import payment_guarantees
from gateway.settlement.drafts import calculate_statement
from gateway.settlement.rules import payment_guarantees as rules
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.money import (
    ZERO_EUR,
    Concept,
    Line,
    differences,
    total_eur,
    totals_by_provider,
)
from gateway.settlement.rules.payment_guarantees import GuaranteeCall
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.store import guarantees, statements


@dataclass(frozen=True, slots=True)
class Stake:
    """The penalties that one service's guarantees are to cover, as of a closed month."""

    month: SettlementPeriod
    service: Service
    lines: Sequence[Line]
    validities: Mapping[str, date] = field(default_factory=dict)  # by provider


async def after_close(
    tx: Transaction,
    caller: Caller,
    month: SettlementPeriod,
    closed: StatementDraft,
    terms: SettlementSettings,
) -> None:
    """Require, update or lift each provider's. A month closed after a later one says nothing."""
    if month == await statements.last_closed_month(tx.conn, month.year):
        lines = await _activation_lines(tx, month, terms)
        lines += await _availability_lines_at_close(tx, month, terms)
        await call(tx, caller, Stake(month, Service.CAPACITY, lines), terms)
    if month == await statements.last_closed_month(tx.conn):
        at_stake = await cover.at_stake(tx, month.span, closed.conducts)
        await call(tx, caller, Stake(month, Service.INTERRUPTIBILITY, *at_stake), terms)


async def at_stake_today(tx: Transaction, terms: SettlementSettings) -> list[Stake]:
    """Work out each last close's calls again, up to what it asked.

    A closed year asks nothing of those that owe nothing for it, so a new debt has a new deadline.
    """
    accounts = (await payment_guarantees.load(tx)).by_provider.values()
    stakes = []
    for year in {call.capacity_year for account in accounts for call in account.calls}:
        month = await statements.last_closed_month(tx.conn, year)
        assert month is not None
        service = Service.CAPACITY if year else Service.INTERRUPTIBILITY
        owing = {a.provider for a in accounts if a.unpaid_by_closed_year.get(year or 0) != 0}
        stake = Stake(month, service, [])
        if owing and (called := await guarantees.called_at_close(tx.conn, service, month)):
            today = await _today(tx, replace(stake, lines=called), terms)
            lines = [x for x in rules.no_higher(today.lines, called) if x.provider in owing]
            stake = replace(today, lines=lines)
        stakes.append(stake)
    return stakes


async def call(
    tx: Transaction,
    caller: Caller,
    stake: Stake,
    terms: SettlementSettings,
    *,
    revised: bool = False,
) -> None:
    """Ask each provider for its part. A revision speaks only to those whose amount changes."""
    due_on = await payment_guarantees.days_on(tx, terms.guarantee_working_days)
    blank = GuaranteeCall(stake.month.year, stake.month.month, ZERO_EUR, due_on, stake.service)
    called_eur = await guarantees.called_eur(tx.conn, stake.service, blank.capacity_year)
    at_stake: dict[str, list[Line]] = {provider: [] for provider in called_eur}
    for line in stake.lines:
        at_stake.setdefault(line.provider, []).append(line)
    calls = {
        code: replace(blank, amount_eur=amount_eur, least_validity=stake.validities.get(code))
        for code, own in at_stake.items()
        if (amount_eur := abs(total_eur(own))) != called_eur.get(code) or not revised
    }
    if not calls:
        return
    await guarantees.add_calls(tx.conn, calls, at_stake, tx.now, revised=revised)
    await tx.audit(
        caller,
        "guarantee.call",
        f"statement:{stake.month}",
        service=stake.service,
        providers=len(calls),
        total_eur=abs(total_eur(stake.lines)),
        due_on=due_on,
    )


async def _today(tx: Transaction, called: Stake, terms: SettlementSettings) -> Stake:
    """Only the units that were short of availability at the close are measured again."""
    month = called.month
    if called.service is Service.INTERRUPTIBILITY:
        conducts = (await calculate_statement(tx, month, terms, services=[called.service])).conducts
        return Stake(month, called.service, *await cover.at_stake(tx, month.span, conducts))
    short = [line.unit for line in called.lines if line.concept == Concept.AVAILABILITY]
    units = await unit_history.during(tx.conn, madrid_year(month.year), short)
    lines = await _activation_lines(tx, month, terms)
    lines += (line for _, line in await _measure(tx, month, units, terms) if line)
    return replace(called, lines=lines)


async def _activation_lines(
    tx: Transaction, month: SettlementPeriod, terms: SettlementSettings
) -> list[Line]:
    """Return demand's penalties up to the month's end, less what any month has billed of them."""
    year = madrid_year(month.year)
    failed = await unit_history.failed_orders(tx.conn, Period(year.start, month.span.end))
    units = await unit_history.during(tx.conn, year, list(failed))
    by_month = await statements.billed(tx.conn, month.months, pay_and_penalties.FAILURE_CONCEPTS)
    billed = defaultdict(list)
    for (period, code, concept), eur in by_month.items():
        if code in units:
            holder = units[code].holder(SettlementPeriod.parse(period).span)
            billed[code].append(Line(holder, code, concept, eur, ""))
    lines: list[Line] = []
    for code, unit in units.items():
        found = pay_and_penalties.activation_penalties(unit, failed[code], terms)
        final = differences(billed[code], found.lines) if code in billed else found.lines
        unbilled = [*final, *found.provisional]
        if unit.versions[-1][1].kind.is_demand:
            owing = {who for who, eur in totals_by_provider(unbilled).items() if eur < 0}
            lines += (line for line in unbilled if line.provider in owing)
    return lines


async def _availability_lines_at_close(
    tx: Transaction, month: SettlementPeriod, terms: SettlementSettings
) -> list[Line]:
    """Measure the units that have served long enough.

    That is most of a close's work. So a unit that final figures have cleared is measured again
    only after more stress hours, or a change in the registry.
    """
    year = madrid_year(month.year)
    months = rules.stress_months(await stress_hours.overlapping(tx.conn, year), month)
    if len(months) < rules.FEWEST_STRESS_MONTHS:
        return []
    up_to, revision = months[-1].end, await sites.registry_revision(tx.conn)
    cleared = await guarantees.cleared_units(tx.conn, up_to, revision)
    doubtful = {
        code: unit
        for code, unit in (await unit_history.during(tx.conn, year)).items()
        if code not in cleared and rules.has_served_enough(unit, months)
    }
    found = await _measure(tx, month, doubtful, terms)
    cleared.update(a.unit for a, line in found if not line and a.final_hours == a.stress_hours)
    await guarantees.put_cleared_units(tx.conn, up_to, revision, sorted(cleared))
    return [line for _, line in found if line]


async def _measure(
    tx: Transaction, month: SettlementPeriod, units: Units, terms: SettlementSettings
) -> list[tuple[Availability, Line | None]]:
    """Give each availability up to the month's end, and what a year of it would cost."""
    year = madrid_year(month.year)
    found = await years.of_year(replace(tx, now=month.span.end), month.year, units, terms)
    return [
        (each, pay_and_penalties.availability_penalty(each, units[each.unit].holder(year), terms))
        for each in found
    ]
