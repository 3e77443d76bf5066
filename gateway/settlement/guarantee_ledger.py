"""The movements of all guarantees: writing one, reversing one, and reading them."""

from dataclasses import replace

import msgspec

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.database.queries import attributes
from gateway.registry import scope
from gateway.settlement.rules.guarantees import Movement, reversal
from gateway.settlement.store import guarantees
from gateway.settlement.store.guarantees import MovementFilter


async def record(tx: Transaction, caller: Caller, movement: Movement) -> int:
    """Add a movement to the ledger. Hold Lock.SETTLEMENT from before the balance was read."""
    movement_id = await guarantees.add_movement(tx.conn, movement, tx.now, caller.name)
    details = attributes(movement, "amount_eur", "prior_id", "deposit_id", "reason", "reverses")
    action, subject = f"guarantee.{movement.kind}", f"provider:{movement.provider}"
    await tx.audit(caller, action, subject, movement=movement_id, **details)
    return movement_id


async def reverse(gateway: Gateway, caller: Caller, movement_id: int, reason: str) -> Row:
    """Add the entry that cancels a mistaken one, and return it."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        mistaken = msgspec.convert(await _find(tx, movement_id), Movement)
        in_force = await guarantees.of_same_guarantee(tx.conn, mistaken)
        return await _find(tx, await record(tx, caller, reversal(mistaken, in_force, reason)))


async def search(gateway: Gateway, caller: Caller, page: Page, where: MovementFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await guarantees.search_movements(conn, page, where)


async def _find(tx: Transaction, movement_id: int) -> Row:
    if found := await guarantees.search_movements(tx.conn, Page(), MovementFilter(id=movement_id)):
        return found[0]
    raise scope.not_found("movement", movement_id)
