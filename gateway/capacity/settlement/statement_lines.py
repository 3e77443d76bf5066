"""Capacity's part of a month's or a year's statement."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from gateway.capacity.availability import years
from gateway.capacity.availability.withheld_means import withhold_means
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.core.context import Transaction
from gateway.core.periods import Period, madrid_year
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.finality import Wait, awaited
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.money import Line
from gateway.settlement.rules.statements import Obstacle, SettlementPeriod
from gateway.settlement.store import statements

Units = Mapping[str, UnitHistory]


async def add(
    tx: Transaction,
    reckoning: StatementDraft,
    period: SettlementPeriod,
    terms: SettlementSettings,
    provider: str | None,
) -> None:
    span = period.span
    so_far = Period(madrid_year(period.year).start, span.end)
    everyone = await unit_history.during(tx.conn, so_far)
    units = {c: unit for c, unit in everyone.items() if provider in (None, unit.holder(span))}
    if period.month:
        for history in units.values():
            reckoning.lines += pay_and_penalties.monthly_pay(history, span)
    else:
        await _add_availability(tx, period, units, terms, provider, reckoning)
        await _add_open_business(tx, period, units, reckoning)
    failed = await unit_history.failed_orders(tx.conn, so_far)
    due: dict[SettlementPeriod, list[Line]] = defaultdict(list)
    for code in sorted(failed.keys() & units.keys()):
        penalties = pay_and_penalties.activation_penalties(units[code], failed[code], terms)
        holder = units[code].holder(span)
        reckoning.exposure += (replace(x, provider=holder) for x in penalties.provisional)
        for billed_with, lines in penalties.final.items():
            due[billed_with] += lines
    reckoning.lines += due.pop(period, [])
    if period.month:
        reckoning.accrued += due[SettlementPeriod(period.year)]
    else:
        await _add_unbilled_penalties(tx, period, units, due, reckoning)


async def _add_availability(
    tx: Transaction,
    period: SettlementPeriod,
    units: Units,
    terms: SettlementSettings,
    provider: str | None,
    reckoning: StatementDraft,
) -> None:
    found = await years.of_year(tx, period.year, units, terms)
    shown = await withhold_means(tx, provider, found, period.span)
    reckoning.withheld += (a.unit for a, whole in zip(shown, found, strict=True) if a != whole)
    for each in shown:
        holder = units[each.unit].holder(period.span)
        if line := pay_and_penalties.availability_penalty(each, holder, terms):
            reckoning.lines.append(line)
    reckoning.block(
        Obstacle.AVAILABILITY_NOT_FINAL,
        "Units whose availability is not final: {}. "
        + _awaited(wait for each in found for wait in each.waiting_for)
        + "An analyst may close with accept_provisional_availability and a reason.",
        [each.unit for each in found if not each.is_final],
    )


async def _add_unbilled_penalties(
    tx: Transaction,
    year: SettlementPeriod,
    units: Units,
    monthly: Mapping[SettlementPeriod, Sequence[Line]],
    reckoning: StatementDraft,
) -> None:
    """A year's penalties add up only if each month has billed what it should, which may be none."""
    due = {
        (str(month), line.unit, line.concept): line.amount_eur
        for month, lines in monthly.items()
        for line in lines
    }
    billed = await statements.billed(tx.conn, year.months, pay_and_penalties.FAILURE_CONCEPTS)
    differing = {
        month
        for month, unit, concept in due.keys() | billed.keys()
        if unit in units
        and due.get((month, unit, concept), 0) != billed.get((month, unit, concept), 0)
    }
    reckoning.block(
        Obstacle.MONTHS_NOT_RESETTLED,
        "Closed months whose penalties have changed since they were billed: {}. Resettle them.",
        sorted(differing & set(map(str, await statements.closed_periods(tx.conn)))),
    )


async def _add_open_business(
    tx: Transaction, year: SettlementPeriod, units: Units, reckoning: StatementDraft
) -> None:
    closed = await statements.closed_periods(tx.conn)
    open_months = [
        str(month)
        for month in year.months
        if month not in closed and any(any(u.awards_during(month.span)) for u in units.values())
    ]
    undecided = [
        o for o in await unit_history.undecided_orders(tx.conn, year.span) if o[0] in units
    ]
    reckoning.block(
        Obstacle.MONTHS_NOT_CLOSED, "Months that are not closed: {}. Close them first.", open_months
    )
    reckoning.block(
        Obstacle.VERDICTS_NOT_FINAL,
        "Orders whose verdict is not final: {}. "
        + _awaited(wait for _, _, waits in undecided for wait in waits)
        + "An operator may decide any of them.",
        [str(order_id) for _, order_id, _ in undecided],
    )


def _awaited(waits: Iterable[Wait]) -> str:
    """Nothing is awaited for a verdict that is only about to be revised."""
    found = set(waits)
    return f"The close waits for {awaited(filter(found.__contains__, Wait))}. " if found else ""
