"""The movements of all guarantees: writing one, and reading them."""

from dataclasses import replace

from gateway.rules.access import Caller
from gateway.rules.guarantees import Movement
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.store import guarantees
from gateway.store.database import Page, Row
from gateway.store.guarantees import MovementFilter


async def record(tx: Transaction, caller: Caller, movement: Movement) -> Row:
    """Hold Lock.SETTLEMENT from before the balance was read."""
    row = await guarantees.add_movement(tx.conn, movement, tx.now, caller.name)
    await tx.audit(
        caller,
        f"guarantee.{movement.kind}",
        f"provider:{movement.provider}",
        movement=row["id"],
        amount_eur=movement.amount_eur,
        prior_id=movement.prior_id,
        deposit_id=movement.deposit_id,
        reason=movement.reason,
    )
    return row


async def search(gateway: Gateway, caller: Caller, page: Page, where: MovementFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await guarantees.search_movements(conn, page, where)
