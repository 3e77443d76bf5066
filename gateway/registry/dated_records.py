"""The steps that writes to providers, units and sites share."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, madrid
from gateway.registry.rules import edits
from gateway.registry.rules.edits import Edit, Fields, History, Piece
from gateway.registry.store import versions
from gateway.registry.store.versions import Kind


def pieces(
    code: str,
    history: History,
    edit: Edit,
    now: datetime,
    defaults: Fields,
    required: Sequence[str],
    start: datetime = ALWAYS.start,
) -> list[Piece]:
    """Edit a record, or make it. A new one with no date holds from `start`."""
    if not history:
        return edits.create(edit, defaults, required, start)
    if ended := why_ended(code, history, edit, now):
        raise ConflictError("retired", ended)
    return edits.apply(history, edit, now)


def why_ended(code: str, history: History, edit: Edit, now: datetime) -> Message | None:
    """A write with no date brings nothing back."""
    if history and history[-1][0].end <= now and not (edit.valid_from or edit.valid_to):
        return Message("registry.retired", code=code, ended=madrid(history[-1][0].end))
    return None


async def put(
    tx: Transaction, caller: Caller, kind: Kind, code: str, edit: Edit, found: Sequence[Piece]
) -> Row:
    """Store and audit one record, and give it with its `changes` and `warnings`."""
    history, changes = edits.result(found), edits.changes(code, found)
    await versions.put(tx.conn, kind, {code: history} if changes else {})
    await tx.audit(caller, f"{kind}.put", f"{kind}:{code}", changes=changes)
    stored = await versions.valid_at(tx.conn, kind, [code], edits.shown_at(history, edit, tx.now))
    warnings = edits.still_scheduled(code, found, edit, tx.now)
    return stored[code] | {"changes": changes, "warnings": warnings}
