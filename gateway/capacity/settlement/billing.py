"""How the capacity service bills. Its prices are in `rules/pay_and_penalties.py`."""

from collections.abc import Sequence

from gateway.capacity.settlement import guarantees, statement_lines, store
from gateway.capacity.settlement.rules.pay_and_penalties import CASES, Concept
from gateway.core.context import Transaction
from gateway.core.periods import madrid_year
from gateway.demand_service import Service
from gateway.registry.store import unit_history
from gateway.settlement.billing import Billing, Stake
from gateway.settlement.rules.lines import Line
from gateway.settlement.rules.statements import SettlementPeriod, StatementDraft


class CapacityBilling(Billing):
    service = Service.CAPACITY
    cases = CASES
    guarantees_per_year = True
    capped_apart = (Concept.AVAILABILITY,)
    add_to_draft = staticmethod(statement_lines.add_to_draft)

    async def periods_served(
        self, tx: Transaction, periods: Sequence[SettlementPeriod], provider: str | None
    ) -> set[SettlementPeriod]:
        awarded = await store.awarded_spans(tx.conn, provider)
        return {each for each in periods if any(map(each.span.intersection, awarded))}

    async def stake_at_close(
        self, tx: Transaction, month: SettlementPeriod, _closed: StatementDraft
    ) -> Stake:
        failures = await guarantees.activation_lines(tx, month)
        return Stake(failures + await guarantees.availability_lines_at_close(tx, month))

    async def stake_today(
        self, tx: Transaction, month: SettlementPeriod, at_close: Sequence[Line]
    ) -> Stake:
        """Measure again only the units that were short of availability at the close."""
        short = [line.unit for line in at_close if line.concept == Concept.AVAILABILITY]
        units = await unit_history.during(tx.conn, madrid_year(month.year), short)
        lines = await guarantees.activation_lines(tx, month)
        return Stake(lines + [x for _, x in await guarantees.measure(tx, month, units) if x])
