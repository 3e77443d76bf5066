"""What a month or a year comes to, over both services."""

from collections.abc import Collection

from gateway.capacity.settlement import statement_lines
from gateway.core.context import Transaction
from gateway.core.settlement_settings import SettlementSettings
from gateway.demand_service import Service
from gateway.interruptibility.settlement import statement_lines as interruptibility_reckoning
from gateway.settlement.rules.drafts import StatementDraft
from gateway.settlement.rules.statements import SettlementPeriod


async def calculate_statement(
    tx: Transaction,
    period: SettlementPeriod,
    terms: SettlementSettings,
    provider: str | None = None,
    services: Collection[Service] = tuple(Service),
) -> StatementDraft:
    """With `provider`, only for the units that are billed to it."""
    reckoning = StatementDraft()
    if Service.CAPACITY in services:
        await statement_lines.add(tx, reckoning, period, terms, provider)
    if Service.INTERRUPTIBILITY in services and period.month:
        await interruptibility_reckoning.add(tx, reckoning, period, provider)
    reckoning.lines.sort(key=lambda line: (line.provider, line.unit, line.concept))
    return reckoning
