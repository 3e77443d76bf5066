"""What a contract adds to a unit's unavailabilities."""

from dataclasses import replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.decisions import require_informed
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid
from gateway.interruptibility.contracts import contracts, store
from gateway.interruptibility.contracts.rules import outages
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.registry import scope
from gateway.schedules.rules.unavailabilities import Claim, Declaration
from gateway.schedules.store import unavailabilities
from gateway.schedules.unavailabilities import ClaimRules, find_declared, note_change, visible_to


async def search(gateway: Gateway, caller: Caller, code: str, page: Page) -> list[Row]:
    """List the outages in a delivery period. A provider sees them while it holds the unit."""
    async with gateway.read() as tx:
        contract = await contracts.find(tx, caller, code)
        if not await scope.visible_units(tx, caller, [contract.unit]):
            return []
        return await visible_to(tx, caller, contract.unit, page, contract.delivery)


async def decide(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    unavailability_id: int,
    reason: str,
    seen: int | None,
    *,
    accepted: bool,
) -> Row:
    """Accept or refuse a planned outage, or force majeure for any other, at revision `seen`."""
    caller.require(Role.OPERATOR)
    async with gateway.write(Lock.PLANNING) as tx:
        found = await find_declared(tx, caller, unit, unavailability_id, "decided")
        claim = await _vet_decision(tx, found, accepted=accepted)
        opposed_by = found["decided_by"] if found["accepted"] is not accepted else None
        subject = Message("verdicts.unavailability", id=found["id"])
        require_informed(subject, found["revision"], seen, opposed_by)
        stored = await unavailabilities.decide(
            tx.conn, unavailability_id, claim, reason, tx.now, caller.name, accepted=accepted
        )
        action = "unavailability.accept" if accepted else "unavailability.refuse"
        return await note_change(tx, caller, action, stored, decision_reason=reason)


class OutageClaims(ClaimRules):
    async def vet(
        self, tx: Transaction, unit: str, declared: Declaration
    ) -> tuple[Declaration, list[Message]]:
        if declared.requested_at and (
            declared.claim is not Claim.PLANNED or declared.requested_at > tx.now
        ):
            raise InvalidError("invalid_request.requested_at")
        if declared.claim is None:
            return declared, []
        contract = await _contract(tx, unit, declared.period)
        if declared.claim is Claim.FORCE_MAJEURE:
            return declared, []
        outages.check_planned(declared, contract)
        if late := outages.why_late(declared.period, declared.requested_at or tx.now):
            return replace(declared, claim=None), [late]
        too_long = outages.why_too_long(contract, await _planned(tx, unit), declared.period)
        return declared, [Message("planned_outage.not_yet", too_long=too_long)] if too_long else []


async def _vet_decision(tx: Transaction, found: Row, *, accepted: bool) -> Claim:
    """Check a decision on an outage, and return the claim decided. Needs the planning lock."""
    period = Period(found["start"], found["end"])
    claim = Claim(found["claim"] or Claim.FORCE_MAJEURE)
    contract = await _contract(tx, found["unit"], period)
    until = min(period.end, found["withdrawn_at"] or period.end)
    if until <= period.start or (claim is Claim.PLANNED and found["accepted"] is False):
        raise ConflictError(
            "outage_withdrawn",
            unavailability=found["id"],
            withdrawn_at=madrid(found["withdrawn_at"]),
        )
    if accepted and claim is Claim.PLANNED:
        stood = Period(period.start, until)
        outages.require_room(contract, await _planned(tx, found["unit"]), stood)
    return claim


async def _planned(tx: Transaction, unit: str) -> list[Period]:
    return (await unavailabilities.accepted(tx.conn, [unit], Claim.PLANNED))[unit]


async def _contract(tx: Transaction, unit: str, period: Period) -> Contract:
    if found := await store.search(tx.conn, ContractFilter(period, units=[unit])):
        return found[0]
    raise InvalidError("no_contract", unit=unit, period=period)
