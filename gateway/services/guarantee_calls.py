"""The payment guarantees that a monthly close calls for. Capacity procedure, 14.2; PO 14.11, 8."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

from gateway.rules import capacity_pay
from gateway.rules.access import Caller
from gateway.rules.money import ZERO_EUR, Line, of_service, total_eur
from gateway.rules.orders import Service
from gateway.rules.payment_guarantees import (
    FEWEST_STRESS_MONTHS,
    Call,
    has_served_enough,
    stress_months,
)
from gateway.rules.periods import madrid_year
from gateway.rules.reckoning import Reckoning
from gateway.rules.statements import SettlementPeriod
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.services import availability, payment_guarantees
from gateway.services.context import Transaction
from gateway.services.interruptibility import cover
from gateway.store import guarantees, sites, statements, stress_hours, unit_history


async def after_close(
    tx: Transaction, caller: Caller, month: SettlementPeriod, closed: Reckoning, terms: Terms
) -> None:
    """Require, update or lift each provider's. A month closed after a later one says nothing."""
    if str(month) == await statements.last_closed_month(tx.conn, month.year):
        lines = await _capacity_lines(tx, month, closed, terms)
        await _call(tx, caller, await _blank(tx, month, Service.CAPACITY, terms), lines, {})
    if str(month) == await statements.last_closed_month(tx.conn):
        lines, validities = await cover.at_stake(tx, month.span, closed.conducts)
        blank = await _blank(tx, month, Service.INTERRUPTIBILITY, terms)
        await _call(tx, caller, blank, lines, validities)


async def _blank(tx: Transaction, month: SettlementPeriod, service: Service, terms: Terms) -> Call:
    """The call that lifts a requirement."""
    due_on = await payment_guarantees.days_on(tx, terms.guarantee_working_days)
    return Call(month.year, month.month, ZERO_EUR, due_on, service)


async def _call(
    tx: Transaction,
    caller: Caller,
    blank: Call,
    lines: Sequence[Line],
    validities: Mapping[str, date],
) -> None:
    called = await guarantees.called_providers(tx.conn, blank.service, blank.capacity_year)
    at_stake: dict[str, list[Line]] = {provider: [] for provider in called}
    for line in lines:
        at_stake.setdefault(line.provider, []).append(line)
    if not at_stake:
        return
    calls = {
        provider: replace(
            blank, amount_eur=abs(total_eur(own)), least_validity=validities.get(provider)
        )
        for provider, own in at_stake.items()
    }
    await guarantees.add_calls(tx.conn, calls, at_stake, tx.now)
    await tx.audit(
        caller,
        "guarantee.call",
        f"statement:{SettlementPeriod(blank.year, blank.month)}",
        service=blank.service,
        providers=len(at_stake),
        total_eur=abs(total_eur(lines)),
        due_on=blank.due_on,
    )


async def _capacity_lines(
    tx: Transaction, month: SettlementPeriod, closed: Reckoning, terms: Terms
) -> list[Line]:
    year = madrid_year(month.year)
    months = stress_months(await stress_hours.overlapping(tx.conn, year), month)
    lines = of_service(closed.accrued + closed.exposure, Service.CAPACITY)
    codes = None if len(months) >= FEWEST_STRESS_MONTHS else [line.unit for line in lines]
    units = await unit_history.during(tx.conn, year, codes)
    lines = [line for line in lines if units[line.unit].versions[-1][1].kind.is_demand]
    serving = {code: unit for code, unit in units.items() if has_served_enough(unit, months)}
    if serving:
        lines += await _availability_lines(tx, month, months[-1].end, serving, terms)
    return lines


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
