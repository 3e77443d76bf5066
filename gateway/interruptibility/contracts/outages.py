"""What a contract adds to a unit's unavailabilities."""

from dataclasses import replace

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import Period, madrid
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts.rules import outages
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.store import contracts as stored_contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter
from gateway.registry import scope
from gateway.schedules import unavailability_views
from gateway.schedules.rules.unavailabilities import Claim, Declaration
from gateway.schedules.store import unavailabilities


async def search(gateway: Gateway, caller: Caller, code: str, page: Page) -> list[Row]:
    """Those of a contract's delivery period. A provider sees them while it holds the unit."""
    async with gateway.read() as tx:
        contract = await contracts.find(tx, caller, code)
        if not await scope.visible_units(tx, caller, [contract.unit]):
            return []
        return await unavailability_views.visible(
            tx, caller, contract.unit, page, contract.delivery
        )


async def vet(tx: Transaction, unit: str, declared: Declaration) -> tuple[Declaration, list[str]]:
    """Under the planning lock, give what is to be stored, and any warning."""
    if declared.requested_at and (
        declared.claim is not Claim.PLANNED or declared.requested_at > tx.now
    ):
        raise InvalidError(
            "invalid_request",
            "requested_at: give it only for a planned outage, as the past time of its request.",
        )
    if declared.claim is None:
        return declared, []
    contract = await _contract(tx, unit, declared.period)
    if declared.claim is Claim.FORCE_MAJEURE:
        return declared, []
    outages.check_planned(declared, contract)
    if late := outages.why_late(declared.period, declared.requested_at or tx.now):
        return replace(declared, claim=None), [late]
    too_long = outages.why_too_long(contract, await _planned(tx, unit), declared.period)
    return declared, [f"It cannot be accepted yet. {too_long}"] if too_long else []


async def vet_decision(tx: Transaction, found: Row, *, accepted: bool) -> Claim:
    """Under the planning lock, give the claim that is being decided."""
    period = Period(found["start"], found["end"])
    claim = Claim(found["claim"] or Claim.FORCE_MAJEURE)
    contract = await _contract(tx, found["unit"], period)
    until = min(period.end, found["withdrawn_at"] or period.end)
    if until <= period.start or (claim is Claim.PLANNED and found["accepted"] is False):
        raise ConflictError(
            "outage_withdrawn",
            f"Unavailability {found['id']} was withdrawn or refused on "
            f"{madrid(found['withdrawn_at'])}. Declare it again.",
        )
    if accepted and claim is Claim.PLANNED:
        stood = Period(period.start, until)
        outages.require_room(contract, await _planned(tx, found["unit"]), stood)
    return claim


async def _planned(tx: Transaction, unit: str) -> list[Period]:
    return (await unavailabilities.accepted(tx.conn, [unit], Claim.PLANNED))[unit]


async def _contract(tx: Transaction, unit: str, period: Period) -> Contract:
    if found := await stored_contracts.search(tx.conn, ContractFilter(period, units=[unit])):
        return found[0]
    raise InvalidError(
        "no_contract",
        f"Unit {unit} has no interruptibility contract from {period}. Only a contract has "
        f"planned outages and force majeure: declare a plain unavailability, with no claim.",
    )
