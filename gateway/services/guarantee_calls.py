"""The payment guarantees that a monthly close calls for. Capacity procedure, 14.2."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime

from gateway.rules import capacity_pay
from gateway.rules.access import Caller
from gateway.rules.money import Line, total_eur
from gateway.rules.payment_guarantees import FEWEST_STRESS_MONTHS, has_served_enough, stress_months
from gateway.rules.periods import madrid_year
from gateway.rules.statements import SettlementPeriod, Stage
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.rules.working_days import madrid_day
from gateway.services import availability
from gateway.services.context import Transaction
from gateway.services.reckoning import Reckoning
from gateway.store import guarantees, sites, statements, stress_hours, unit_history, working_days


async def after_close(
    tx: Transaction, caller: Caller, month: SettlementPeriod, closed: Reckoning, terms: Terms
) -> None:
    """Require, update or lift each provider's. A month closed after a later one says nothing."""
    later = await statements.of_periods(tx.conn, month.months[month.month :])
    if any(each.stage is Stage.CLOSED for each in later):
        return
    year = madrid_year(month.year)
    months = stress_months(await stress_hours.overlapping(tx.conn, year), month)
    lines = closed.accrued + closed.exposure
    codes = None if len(months) >= FEWEST_STRESS_MONTHS else [line.unit for line in lines]
    units = await unit_history.during(tx.conn, year, codes)
    lines = [line for line in lines if units[line.unit].versions[-1][1].kind.is_demand]
    serving = {code: unit for code, unit in units.items() if has_served_enough(unit, months)}
    if serving:
        lines += await _availability_lines(tx, month, months[-1].end, serving, terms)
    called = await guarantees.called_providers(tx.conn, month.year)
    at_stake: dict[str, list[Line]] = {provider: [] for provider in called}
    for line in lines:
        at_stake.setdefault(line.provider, []).append(line)
    if not at_stake:
        return
    days = await working_days.load(tx.conn)
    due_on = days.shift(madrid_day(tx.now), terms.guarantee_working_days)
    await guarantees.add_calls(tx.conn, month, at_stake, due_on, tx.now)
    await tx.audit(
        caller,
        "guarantee.call",
        f"statement:{month}",
        providers=len(at_stake),
        total_eur=abs(total_eur(lines)),
        due_on=due_on,
    )


async def _availability_lines(
    tx: Transaction,
    month: SettlementPeriod,
    up_to: datetime,
    units: Mapping[str, UnitHistory],
    terms: Terms,
) -> list[Line]:
    """What the year would cost, were availability to stay as it was up to the month's end.

    Measuring is most of a close's work. So a unit that final figures have cleared is measured
    again only after more stress hours, or a change in the registry.
    """
    span, revision = month.span, await sites.registry_revision(tx.conn)
    cleared = await guarantees.cleared_units(tx.conn, up_to, revision)
    doubtful = {code: unit for code, unit in units.items() if code not in cleared}
    lines = []
    for each in await availability.of_year(replace(tx, now=span.end), month.year, doubtful, terms):
        if line := capacity_pay.availability_penalty(each, units[each.unit].holder(span), terms):
            lines.append(line)
        elif each.final_hours == each.stress_hours:
            cleared.add(each.unit)
    await guarantees.put_cleared_units(tx.conn, up_to, revision, sorted(cleared))
    return lines
