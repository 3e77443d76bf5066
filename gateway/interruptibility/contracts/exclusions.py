"""Which contracts are out of the service, and may no longer be ordered."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import madrid
from gateway.interruptibility.contracts import contracts, store
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.settlement import conduct
from gateway.interruptibility.settlement import store as stored_conduct
from gateway.interruptibility.settlement.rules import conduct as rules
from gateway.interruptibility.settlement.rules.conduct import Conduct, InformationBreach
from gateway.settlement.rules.statements import SettlementPeriod


async def in_force(tx: Transaction, found: Sequence[Contract]) -> dict[str, Message]:
    """Return why each excluded contract is out. Option A waits, so it measures no index."""
    codes = [contract.code for contract in found]
    failed = await stored_conduct.failures(tx.conn, codes)
    breaches = await store.breaches(tx.conn, codes)
    by_indices = await store.index_exclusions(tx.conn, codes)
    reasons = {}
    for code, contract in zip(codes, found, strict=True):
        if exclusion := rules.first_of(
            rules.by_failures(contract, [each for each in failed[code] if each.is_final]),
            rules.by_breach(contract, breaches.get(code)),
            by_indices.get(code),
        ):
            reasons[code] = exclusion.message
    return reasons


async def note_indices(tx: Transaction, caller: Caller, conducts: Sequence[Conduct]) -> None:
    """Record the exclusions that final indices bring, and lift those that they no longer do."""
    before = await store.index_exclusions(tx.conn, [each.contract.code for each in conducts])
    now = {
        each.contract.code: rules.by_months(each.without_provisional().findings.months)
        for each in conducts
    }
    if changed := {code: found for code, found in now.items() if found != before.get(code)}:
        await store.put_index_exclusions(tx.conn, changed)
    for code, found in changed.items():
        action = "contract.exclude" if found else "contract.readmit"
        await tx.audit(caller, action, f"contract:{code}", reason=found and str(found.message))


async def search(gateway: Gateway, caller: Caller, where: ContractFilter) -> list[Row]:
    """List exclusions. A provider that has sold a unit sees only those of its own time."""
    async with gateway.read() as tx:
        found = await contracts.visible(tx, caller, where)
        last = {row["code"]: row["provider"] for row in await contracts.describe(tx, found)}
        rows = await describe(tx, await conduct.of_contracts(tx, found))
    return [r for r in rows if caller.provider in (None, r["provider"], last[r["contract"]])]


async def describe(tx: Transaction, conducts: Sequence[Conduct]) -> list[Row]:
    """Show the exclusions that today's data give, or would if all that is provisional stood."""
    barred = await in_force(tx, [each.contract for each in conducts])
    rows = []
    for each in conducts:
        contract, final = each.contract, each.without_provisional().exclusion
        if exclusion := final or each.exclusion:
            holders = await conduct.holders(tx, [contract], exclusion.month)
            rows.append(
                {
                    "contract": contract.code,
                    "unit": contract.unit,
                    "provider": holders[contract.code],
                    "month": str(SettlementPeriod.month_of(exclusion.month.start)),
                    "ground": exclusion.ground,
                    "detail": exclusion.message,
                    "final": final is not None,
                    "bars_orders": contract.code in barred,
                    "information_breach": each.breach,
                }
            )
    return rows


async def record_breach(
    gateway: Gateway, caller: Caller, code: str, at: datetime | None, reason: str
) -> InformationBreach:
    """Record that a provider has repeatedly failed to give information. PO 14.11, annex B.8."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        contract, at = await contracts.find(tx, caller, code), at or tx.now
        if earlier := (await store.breaches(tx.conn, [code])).get(code):
            raise ConflictError("already_recorded.breach", code=code, at=madrid(earlier.at))
        if at not in contract.delivery or at > tx.now:
            raise InvalidError("outside_delivery.breach", at=madrid(at), delivery=contract.delivery)
        await store.add_breach(tx.conn, code, at, reason, tx.now, caller.name)
        await tx.audit(caller, "information_breach.add", f"contract:{code}", at=at, reason=reason)
    return InformationBreach(at, reason)


async def withdraw_breach(gateway: Gateway, caller: Caller, code: str, reason: str) -> None:
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await contracts.find(tx, caller, code)
        if not await store.breaches(tx.conn, [code]):
            raise ConflictError("no_breach", code=code)
        await store.add_breach(tx.conn, code, None, reason, tx.now, caller.name)
        await tx.audit(caller, "information_breach.withdraw", f"contract:{code}", reason=reason)
