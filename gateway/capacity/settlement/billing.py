"""How the capacity service bills. Its prices are in `rules/pay_and_penalties.py`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from gateway.capacity.availability import years
from gateway.capacity.availability.years import withhold_means
from gateway.capacity.settlement import guarantees, store
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.core.context import Transaction
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid_year
from gateway.orders.rules.finality import Wait, awaited
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import unit_history
from gateway.service_names import Service
from gateway.settlement.billing import Billing, Stake
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.statements import Obstacle, SettlementPeriod, StatementDraft
from gateway.settlement.store import statements

Units = Mapping[str, UnitHistory]


class CapacityBilling(Billing):
    service = Service.CAPACITY
    cases = pay_and_penalties.CASES
    guarantees_per_year = True
    capped_apart = (pay_and_penalties.Concept.AVAILABILITY,)

    async def periods_served(
        self, tx: Transaction, periods: Sequence[SettlementPeriod], provider: str | None
    ) -> set[SettlementPeriod]:
        awarded = await store.awarded_spans(tx.conn, provider)
        return {each for each in periods if any(map(each.span.intersection, awarded))}

    async def add_to_draft(
        self, tx: Transaction, draft: StatementDraft, period: SettlementPeriod, provider: str | None
    ) -> None:
        span, settings = period.span, tx.settlement_settings
        so_far = Period(madrid_year(period.year).start, span.end)
        everyone = await unit_history.during(tx.conn, so_far)
        units = {c: unit for c, unit in everyone.items() if provider in (None, unit.holder(span))}
        if period.month:
            for history in units.values():
                draft.lines += pay_and_penalties.monthly_pay(history, span)
        else:
            await _add_availability(tx, period.year, units, provider, draft)
            await _block_on_open_months_and_verdicts(tx, period, units, draft)
        failed = await store.failed_orders(tx.conn, so_far)
        due: dict[SettlementPeriod, list[Line]] = defaultdict(list)
        for code in sorted(failed.keys() & units.keys()):
            penalties = pay_and_penalties.activation_penalties(units[code], failed[code], settings)
            holder = units[code].holder(span)
            draft.exposure += (replace(x, provider=holder) for x in penalties.provisional)
            for billed_with, lines in penalties.final.items():
                due[billed_with] += lines
        draft.lines += due.pop(period, [])
        if period.month:
            draft.accrued += due[SettlementPeriod(period.year)]
        else:
            await _block_on_stale_months(tx, period, units, due, draft)

    async def stake_at_close(
        self, tx: Transaction, month: SettlementPeriod, _closed: StatementDraft
    ) -> Stake:
        return await guarantees.at_close(tx, month)

    async def stake_today(
        self, tx: Transaction, month: SettlementPeriod, at_close: Sequence[Line]
    ) -> Stake:
        return await guarantees.today(tx, month, at_close)


async def _add_availability(
    tx: Transaction, year: int, units: Units, provider: str | None, draft: StatementDraft
) -> None:
    span, found = madrid_year(year), await years.of_year(tx, year, units)
    shown = await withhold_means(tx, provider, found, span)
    draft.withheld += (a.unit for a, whole in zip(shown, found, strict=True) if a != whole)
    for each in shown:
        holder = units[each.unit].holder(span)
        if line := pay_and_penalties.availability_penalty(each, holder, tx.settlement_settings):
            draft.lines.append(line)
    draft.block(
        Obstacle.AVAILABILITY_NOT_FINAL,
        [each.unit for each in found if not each.is_final],
        awaited=_awaited(wait for each in found for wait in each.waiting_for),
    )


async def _block_on_stale_months(
    tx: Transaction,
    year: SettlementPeriod,
    units: Units,
    monthly: Mapping[SettlementPeriod, Sequence[Line]],
    draft: StatementDraft,
) -> None:
    """Block a year until each closed month has billed the penalties that it should, if any."""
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
    closed = set(map(str, await statements.closed_periods(tx.conn)))
    draft.block(Obstacle.MONTHS_NOT_RESETTLED, sorted(differing & closed))


async def _block_on_open_months_and_verdicts(
    tx: Transaction, year: SettlementPeriod, units: Units, draft: StatementDraft
) -> None:
    closed = await statements.closed_periods(tx.conn)
    open_months = [
        str(month)
        for month in year.months
        if month not in closed and any(any(u.awards_during(month.span)) for u in units.values())
    ]
    undecided = [o for o in await store.undecided_orders(tx.conn, year.span) if o[0] in units]
    draft.block(Obstacle.MONTHS_NOT_CLOSED, open_months)
    draft.block(
        Obstacle.VERDICTS_NOT_FINAL,
        [str(order_id) for _, order_id, _ in undecided],
        awaited=_awaited(wait for _, _, waits in undecided for wait in waits),
    )


def _awaited(waits: Iterable[Wait]) -> Message | str:
    """Say what the close waits for. A verdict that is only about to be revised awaits nothing."""
    if not (found := set(waits)):
        return ""
    return Message("settlement.close_waits", waits=awaited(filter(found.__contains__, Wait)))
