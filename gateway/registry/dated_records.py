"""Storing an edit of a dated record, and choosing the instant at which to show one."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.periods import ALWAYS
from gateway.registry.rules import edits
from gateway.registry.rules.edits import Edit, Piece
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind


async def put(
    tx: Transaction, caller: Caller, kind: Kind, code: str, edit: Edit, found: Sequence[Piece]
) -> Row:
    """Store and audit one record, and return it with its `changes` and `warnings`."""
    history, changes = edits.result(found), edits.changes(code, found)
    await versions.put(tx.conn, kind, {code: history} if changes else {})
    await tx.audit(caller, f"{kind}.put", f"{kind}:{code}", changes=changes)
    stored = await versions.valid_at(tx.conn, kind, [code], edits.shown_at(history, edit, tx.now))
    warnings = edits.still_scheduled(code, found, edit, tx.now)
    return stored[code] | {"changes": changes, "warnings": warnings}


async def shown_at(gateway: Gateway, kind: Kind, code: str) -> datetime:
    """Return now, or the nearest instant of a record that is retired or has yet to begin."""
    async with gateway.read() as tx:
        history = (await versions.histories(tx.conn, kind, [code]))[code]
    return edits.nearest_instant([validity for validity, _ in history] or [ALWAYS], tx.now)
