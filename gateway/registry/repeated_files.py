"""A file that is sent again changes nothing, since it would undo what has come since."""

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.messages import Message
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind


async def find(
    tx: Transaction,
    caller: Caller,
    kind: UploadKind,
    target: str | None,
    file: File | None,
    *,
    again: bool,
) -> int | None:
    """Return the latest upload of this same file that is not annulled, unless `again`."""
    if file is None or again:
        return None
    return max(await uploads.same_as(tx.conn, caller, kind, target, file), default=None)


def warning(upload_id: int) -> Message:
    return Message("registry.already_loaded", upload=upload_id)
