"""What a month or a year comes to, over both services."""

from collections.abc import Collection

from gateway.rules.orders import Service
from gateway.rules.reckoning import Reckoning
from gateway.rules.statements import SettlementPeriod
from gateway.rules.terms import Terms
from gateway.services import capacity_reckoning
from gateway.services.context import Transaction
from gateway.services.interruptibility import reckoning as interruptibility_reckoning


async def reckon(
    tx: Transaction,
    period: SettlementPeriod,
    terms: Terms,
    provider: str | None = None,
    services: Collection[Service] = tuple(Service),
) -> Reckoning:
    """With `provider`, only for the units that are billed to it."""
    reckoning = Reckoning()
    if Service.CAPACITY in services:
        await capacity_reckoning.add(tx, reckoning, period, terms, provider)
    if Service.INTERRUPTIBILITY in services and period.month:
        await interruptibility_reckoning.add(tx, reckoning, period, provider)
    reckoning.lines.sort(key=lambda line: (line.provider, line.unit, line.concept))
    return reckoning
