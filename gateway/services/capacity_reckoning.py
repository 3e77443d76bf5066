"""Capacity's part of a month's or a year's statement."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from gateway.rules import capacity_pay
from gateway.rules.capacity_pay import Failure
from gateway.rules.finality import Wait, explain
from gateway.rules.money import Line
from gateway.rules.periods import Period, madrid_year
from gateway.rules.reckoning import Reckoning
from gateway.rules.statements import Obstacle, SettlementPeriod, Stage
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.services import availability, withholding
from gateway.services.context import Transaction
from gateway.store import statements, unit_history

Units = Mapping[str, UnitHistory]


async def add(
    tx: Transaction,
    reckoning: Reckoning,
    period: SettlementPeriod,
    terms: Terms,
    provider: str | None,
) -> None:
    span = period.span
    so_far = Period(madrid_year(period.year).start, span.end)
    everyone = await unit_history.during(tx.conn, so_far)
    units = {c: unit for c, unit in everyone.items() if provider in (None, unit.holder(span))}
    if period.month:
        for history in units.values():
            reckoning.lines += capacity_pay.monthly_pay(history, span)
    else:
        await _add_availability(tx, period, units, terms, provider, reckoning)
        await _add_open_business(tx, period, units, reckoning)
    failed = await unit_history.failed_orders(tx.conn, so_far)
    monthly: dict[SettlementPeriod, list[Line]] = {month: [] for month in period.months}
    for code in sorted(failed.keys() & units.keys()):
        unit, failures = units[code], capacity_pay.failures(failed[code])
        final = [failure for failure in failures if failure.is_final]
        owed, feared = (
            capacity_pay.activation_penalty(unit, counted, unit.holder(span), terms)
            for counted in (final, failures)
        )
        reckoning.exposure += capacity_pay.replacing(owed, feared)
        if terms.bill_penalties_monthly:
            for month, lines in _by_month(unit, final, terms):
                monthly[month] += lines
        elif owed:
            (reckoning.accrued if period.month else reckoning.lines).append(owed)
    if period.month:
        reckoning.lines += monthly[period]
    else:
        await _add_unbilled_penalties(tx, period, units, monthly, reckoning)


def _by_month(
    unit: UnitHistory, final: Sequence[Failure], terms: Terms
) -> Iterator[tuple[SettlementPeriod, list[Line]]]:
    """Billed monthly, a month with a failure charges the latest, and refunds the one before."""
    for month in {SettlementPeriod.month_of(failure.start) for failure in final}:
        span = month.span
        earlier, latest = (
            capacity_pay.activation_penalty(
                unit, [each for each in final if each.start < until], unit.holder(span), terms
            )
            for until in (span.start, span.end)
        )
        yield month, capacity_pay.replacing(earlier, latest)


async def _add_availability(
    tx: Transaction,
    period: SettlementPeriod,
    units: Units,
    terms: Terms,
    provider: str | None,
    reckoning: Reckoning,
) -> None:
    found = await availability.of_year(tx, period.year, units, terms)
    shown = await withholding.means(tx, provider, found, period.span)
    reckoning.withheld += (a.unit for a, whole in zip(shown, found, strict=True) if a != whole)
    for each in shown:
        holder = units[each.unit].holder(period.span)
        if line := capacity_pay.availability_penalty(each, holder, terms):
            reckoning.lines.append(line)
    reckoning.block(
        Obstacle.AVAILABILITY_NOT_FINAL,
        "Units whose availability is not final: {}. "
        + _awaited(wait for each in found for wait in each.waiting_for)
        + "An analyst may close with accept_provisional_availability and a reason.",
        [each.unit for each in found if not each.is_final],
    )


async def _closed_months(tx: Transaction, year: SettlementPeriod) -> set[SettlementPeriod]:
    published = await statements.of_periods(tx.conn, year.months)
    return {each.period for each in published if each.stage is Stage.CLOSED}


async def _add_unbilled_penalties(
    tx: Transaction,
    year: SettlementPeriod,
    units: Units,
    monthly: Mapping[SettlementPeriod, Sequence[Line]],
    reckoning: Reckoning,
) -> None:
    """A year's penalties add up only if each month has billed what it should, which may be none."""
    due = {
        (str(month), line.unit, line.concept): line.amount_eur
        for month, lines in monthly.items()
        for line in lines
    }
    billed = await statements.billed(tx.conn, year.months, [step for step, _ in capacity_pay.STEPS])
    differing = {
        month
        for month, unit, concept in due.keys() | billed.keys()
        if unit in units
        and due.get((month, unit, concept), 0) != billed.get((month, unit, concept), 0)
    }
    reckoning.block(
        Obstacle.MONTHS_NOT_RESETTLED,
        "Closed months whose penalties have changed since they were billed: {}. Resettle them.",
        sorted(differing & set(map(str, await _closed_months(tx, year)))),
    )


async def _add_open_business(
    tx: Transaction, year: SettlementPeriod, units: Units, reckoning: Reckoning
) -> None:
    closed = await _closed_months(tx, year)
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
    return f"{explain(filter(found.__contains__, Wait), 'The close')} " if found else ""
