"""Interruptibility's part of a monthly statement. It has no annual one."""

from collections.abc import Sequence

from gateway.core.context import Transaction
from gateway.core.periods import Period, iso
from gateway.demand_service import Service
from gateway.interruptibility.contracts.store import contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter
from gateway.interruptibility.settlement import conduct, failures
from gateway.interruptibility.settlement.rules import annex
from gateway.interruptibility.settlement.rules.conduct import Conduct
from gateway.interruptibility.settlement.rules.prices import Prices
from gateway.interruptibility.verification.store import relay
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.money import ZERO_EUR, Concept
from gateway.settlement.rules.statements import Obstacle, SettlementPeriod, Stage
from gateway.settlement.store import statements

_QUOTED = 5


async def add(
    tx: Transaction, reckoning: StatementDraft, month: SettlementPeriod, provider: str | None
) -> None:
    span = month.span
    found = await contracts.search(tx.conn, ContractFilter(span, provider=provider))
    if not found:
        return
    holders = await conduct.holders(tx, found, span)
    billed = [contract for contract in found if provider in (None, holders[contract.code])]
    conducts = reckoning.conducts = await conduct.of_contracts(tx, billed)
    prices = await conduct.prices_for(tx, conducts)
    for each in conducts:
        holder = holders[each.contract.code]
        reckoning.lines += annex.lines(each, prices, span, holder)
        reckoning.exposure += annex.exposure(each, prices, span, holder)
    await _add_blockers(tx, reckoning, prices, span)
    if trips := await relay.undecided(tx.conn, [contract.code for contract in billed], span):
        named = ", ".join(
            f"{trip['contract']} in event {trip['event_id']}" for trip in trips[:_QUOTED]
        )
        reckoning.warnings.append(
            f"{len(trips)} relay trip(s) await an operator's decision, such as {named}. A failed "
            f"one is not billed until then."
        )
    if stale := await _months_to_resettle(tx, conducts, prices, month):
        reckoning.warnings.append(
            f"Interruptibility's amounts have changed in closed months: {', '.join(stale)}. "
            f"Resettle them, since a refund counts on what each month is due."
        )


async def _add_blockers(
    tx: Transaction, reckoning: StatementDraft, prices: Prices, month: Period
) -> None:
    conducts = reckoning.conducts
    gaps = {each.contract.code: annex.gaps(each, prices, month) for each in conducts}
    serving = [each.contract for each in conducts if not annex.had_left(each, month)]
    reckoning.block(
        Obstacle.EXECUTIONS_UNDECIDED,
        "Interruptions whose verdict is not final: {}. Each one's page says what it waits for, "
        "and an operator can decide it.",
        [str(order_id) for order_id in await failures.undecided(tx, serving, month)],
    )
    reckoning.block(
        Obstacle.OPTION_FACTORS_MISSING,
        "Options that were executed and have no k: {}. Post it to /option-factors.",
        sorted({option for each in gaps.values() for option in each.factors}),
    )
    unpriced = sorted({(hour, kind) for each in gaps.values() for kind, hour in each.prices})
    reckoning.block(
        Obstacle.PRICES_MISSING,
        "Hours that were interrupted and lack a price: {}. Post them to /prices.",
        [f"{kind} {iso(hour)}" for hour, kind in unpriced],
    )
    unknown = [f"{code} {found.index}" for code, each in gaps.items() for found in each.findings]
    unknown += [f"{code} reference_power" for code, each in gaps.items() if each.lacks_pa]
    reckoning.block(
        Obstacle.INDICES_UNKNOWN,
        "Indices that are unknown, or rest on the provider's own figures: {}. "
        "Load their fiscal readings, and confirm their sites.",
        list(dict.fromkeys(unknown)),
    )


async def _months_to_resettle(
    tx: Transaction, conducts: Sequence[Conduct], prices: Prices, besides: SettlementPeriod
) -> list[str]:
    months = {SettlementPeriod.month_of(m.start) for each in conducts for m in each.contract.months}
    published = await statements.of_periods(tx.conn, list(months - {besides}))
    closed = {each.period.span: each.period for each in published if each.stage is Stage.CLOSED}
    concepts = Concept.of(Service.INTERRUPTIBILITY)
    billed = await statements.billed(tx.conn, list(closed.values()), concepts)
    stale = set()
    for each in conducts:
        contract = each.contract
        entries, _ = annex.settle(each.without_provisional(), prices, contract.months[-1])
        for span in closed.keys() & entries.keys():
            month = str(closed[span])
            for concept in concepts:
                due_eur = sum(e.amount_eur for e in entries[span] if e.concept is concept)
                if due_eur != billed.get((month, contract.unit, concept), ZERO_EUR):
                    stale.add(month)
    return sorted(stale)
