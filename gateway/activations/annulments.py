"""Taking back an upload. It stays on record and counts nowhere, and what it hid counts again."""

from collections.abc import Awaitable, Callable

from gateway.activations import verdicts
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.store import uploads
from gateway.core.store.uploads import UploadKind
from gateway.interruptibility.settlement import prices
from gateway.interruptibility.verification import generation
from gateway.metering.store import energy, k_factors, meter_readings, metering_changes
from gateway.registry import scope
from gateway.registry.long_writes import write_giving_way
from gateway.schedules import programmes


async def _recount_readings(tx: Transaction, upload: Row) -> None:
    spans = await meter_readings.spans_of(tx.conn, [upload["id"]])
    await energy.recount(tx.conn, spans, fiscal=upload["provider"] is None)


async def _note_k(tx: Transaction, upload: Row) -> None:
    if span := await k_factors.span_of(tx.conn, upload["id"]):
        await metering_changes.note(tx.conn, {span: None})


# The kinds that can be annulled: who may, under which lock, and what then needs working out again.
_KINDS: dict[UploadKind, tuple[Role, Lock, Callable[[Transaction, Row], Awaitable[None]]]] = {
    UploadKind.METER: (Role.METERING, Lock.METER_FILES, _recount_readings),
    UploadKind.K: (Role.METERING, Lock.METER_FILES, _note_k),
    UploadKind.PROGRAMME: (Role.OPERATOR, Lock.PLANNING, programmes.follow_annulment),
    UploadKind.GENERATION: (Role.METERING, Lock.PLANNING, generation.follow_annulment),
    UploadKind.PRICES: (Role.ANALYST, Lock.SETTLEMENT, prices.follow_annulment),
}


def annulled_by(kind: UploadKind) -> Role | None:
    """The role that may annul uploads of a kind, besides an admin; None if they cannot be."""
    return _KINDS[kind][0] if kind in _KINDS else None


async def annul(
    gateway: Gateway, caller: Caller, upload_id: int, reason: str, *, dry_run: bool
) -> Row:
    """Only staff annul, even a provider's own file: it may be evidence against it."""
    caller.require(*dict.fromkeys(role for role, _, _ in _KINDS.values()))
    async with gateway.connection() as conn:
        upload = await uploads.get(conn, upload_id)
    if upload is None:
        raise scope.not_found("upload", upload_id)
    if upload["kind"] not in _KINDS:
        raise ConflictError(
            "not_annullable",
            f"An upload of {upload['kind']} cannot be annulled. Correct the records that it wrote: "
            f"the audit log has them.",
        )
    role, lock, follow = _KINDS[upload["kind"]]
    caller.require(role)

    async def work(tx: Transaction) -> tuple[Row, None]:
        if not await uploads.annul(tx.conn, upload_id, reason, tx.now, caller.name):
            raise ConflictError("already_annulled", f"Upload {upload_id} is annulled already.")
        await follow(tx, upload)
        changed = await verdicts.revise_touched(tx, caller, dry_run=dry_run)
        await tx.audit(
            caller,
            "upload.annul",
            f"upload:{upload_id}",
            reason=reason,
            orders=[change.order_id for change in changed],
        )
        annulled = await uploads.get(tx.conn, upload_id)
        assert annulled is not None
        return annulled | {"verdicts_changed": changed, "dry_run": dry_run}, None

    if lock is Lock.PLANNING:
        return await write_giving_way(gateway, work, dry_run=dry_run)
    async with gateway.write(lock, dry_run=dry_run) as tx:
        return (await work(tx))[0]
