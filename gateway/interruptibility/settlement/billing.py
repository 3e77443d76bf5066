"""How the interruptibility service bills: by month only. See `rules/penalties.py` and `pay.py`."""

from collections.abc import Sequence

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.messages import Message
from gateway.core.periods import Period, iso
from gateway.interruptibility.contracts import exclusions
from gateway.interruptibility.contracts import store as contract_store
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.settlement import conduct, guarantees, store
from gateway.interruptibility.settlement.rules import monthly_amounts, pay, penalties
from gateway.interruptibility.settlement.rules.conduct import Conduct
from gateway.interruptibility.settlement.rules.entries import Concept
from gateway.interruptibility.settlement.rules.guarantees import CASES as GUARANTEE_CASES
from gateway.interruptibility.settlement.rules.prices import Prices
from gateway.interruptibility.verification.store import relay
from gateway.service_names import Service
from gateway.settlement.billing import Billing, Stake
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.money import ZERO_EUR
from gateway.settlement.rules.statements import Obstacle, SettlementPeriod, Stage, StatementDraft
from gateway.settlement.store import statements

_QUOTED = 5


class InterruptionBilling(Billing):
    service = Service.INTERRUPTIBILITY
    cases = (*pay.CASES, *penalties.CASES, *GUARANTEE_CASES)

    async def periods_served(
        self, tx: Transaction, periods: Sequence[SettlementPeriod], provider: str | None
    ) -> set[SettlementPeriod]:
        held = await store.contracted_spans(tx.conn, provider)
        return {each for each in periods if each.month and any(map(each.span.intersection, held))}

    async def add_to_draft(
        self, tx: Transaction, draft: StatementDraft, period: SettlementPeriod, provider: str | None
    ) -> None:
        span = period.span
        where = ContractFilter(span, provider=provider)
        if not (period.month and (found := await contract_store.search(tx.conn, where))):
            return
        holders = await conduct.holders(tx, found, span)
        billed = [contract for contract in found if provider in (None, holders[contract.code])]
        conducts = draft.gathered[self.service] = await conduct.of_contracts(tx, billed)
        prices = await conduct.prices_for(tx, conducts)
        for each in conducts:
            holder = holders[each.contract.code]
            draft.lines += monthly_amounts.lines(each, prices, span, holder)
            draft.exposure += monthly_amounts.exposure(each, prices, span, holder)
        await _add_blockers(tx, draft, conducts, prices, span)
        if trips := await relay.undecided(tx.conn, [contract.code for contract in billed], span):
            named = [
                Message("settlement.trip", contract=trip["contract"], event=trip["event_id"])
                for trip in trips[:_QUOTED]
            ]
            draft.warnings.append(Message("settlement.trips_undecided", n=len(trips), trips=named))
        if stale := await _months_to_resettle(tx, conducts, prices, period):
            draft.warnings.append(Message("settlement.closed_months_changed", months=stale))

    async def on_publish(self, tx: Transaction, caller: Caller, draft: StatementDraft) -> None:
        """Keep the contracts that a statement excludes from being ordered again."""
        await exclusions.note_indices(tx, caller, draft.gathered.get(self.service, []))

    async def stake_at_close(
        self, tx: Transaction, month: SettlementPeriod, closed: StatementDraft
    ) -> Stake:
        return await guarantees.at_stake(tx, month.span, closed.gathered.get(self.service, []))

    async def stake_today(
        self, tx: Transaction, month: SettlementPeriod, _at_close: Sequence[Line]
    ) -> Stake:
        found = await contract_store.search(tx.conn, ContractFilter(month.span))
        return await guarantees.at_stake(tx, month.span, await conduct.of_contracts(tx, found))


async def _add_blockers(
    tx: Transaction,
    draft: StatementDraft,
    conducts: Sequence[Conduct],
    prices: Prices,
    month: Period,
) -> None:
    gaps = {each.contract.code: monthly_amounts.gaps(each, prices, month) for each in conducts}
    serving = [each.contract.code for each in conducts if not monthly_amounts.had_left(each, month)]
    undecided = await store.undecided_orders(tx.conn, serving, month)
    draft.block(Obstacle.EXECUTIONS_UNDECIDED, list(map(str, undecided)))
    options = {option for each in gaps.values() for option in each.factors}
    draft.block(Obstacle.OPTION_FACTORS_MISSING, sorted(options))
    unpriced = sorted({(hour, kind) for each in gaps.values() for kind, hour in each.prices})
    draft.block(Obstacle.PRICES_MISSING, [f"{kind} {iso(hour)}" for hour, kind in unpriced])
    unknown = [f"{code} {found.index}" for code, each in gaps.items() for found in each.findings]
    unknown += [f"{code} reference_power" for code, each in gaps.items() if each.lacks_pa]
    draft.block(Obstacle.INDICES_UNKNOWN, list(dict.fromkeys(unknown)))


async def _months_to_resettle(
    tx: Transaction, conducts: Sequence[Conduct], prices: Prices, besides: SettlementPeriod
) -> list[str]:
    months = {SettlementPeriod.month_of(m.start) for each in conducts for m in each.contract.months}
    published = await statements.of_periods(tx.conn, list(months - {besides}))
    closed = {each.period.span: each.period for each in published if each.stage is Stage.CLOSED}
    billed = await statements.billed(tx.conn, list(closed.values()), list(Concept))
    stale = set()
    for each in conducts:
        contract = each.contract
        entries, _ = monthly_amounts.settle(each.without_provisional(), prices, contract.months[-1])
        for span in closed.keys() & entries.keys():
            month = str(closed[span])
            for concept in Concept:
                due_eur = sum(e.amount_eur for e in entries[span] if e.concept is concept)
                if due_eur != billed.get((month, contract.unit, concept), ZERO_EUR):
                    stale.add(month)
    return sorted(stale)
