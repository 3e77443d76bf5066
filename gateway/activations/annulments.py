"""Taking back an upload. It stays on record and counts nowhere, and what it hid counts again."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.activations import verdicts
from gateway.activations.following import touch
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.errors import ConflictError
from gateway.core.store import uploads
from gateway.core.store.uploads import UploadKind
from gateway.metering.store import energy, k_factors, meter_readings, metering_changes
from gateway.orders.store import orders
from gateway.registry import scope
from gateway.registry.long_writes import write_giving_way
from gateway.schedules.store import programmes


@dataclass(frozen=True, slots=True)
class Annulment:
    """How one kind of upload is annulled. A service lists its own kinds among its hooks."""

    kind: UploadKind
    role: Role  # who may, besides an admin
    lock: Lock
    follow: Callable[[Transaction, Row], Awaitable[None]]  # works out again what rested on it


async def _recount_readings(tx: Transaction, upload: Row) -> None:
    spans = await meter_readings.spans_of(tx.conn, [upload["id"]])
    await energy.recount(tx.conn, spans, fiscal=upload["provider"] is None)


async def _note_k(tx: Transaction, upload: Row) -> None:
    if span := await k_factors.span_of(tx.conn, upload["id"]):
        await metering_changes.note(tx.conn, {span: None})


async def _touch_orders(tx: Transaction, upload: Row) -> None:
    """Have the orders issued on a programme wait for an operator. They keep their baseline."""
    stored = await programmes.of_upload(tx.conn, upload["id"])
    found = await orders.by_ids(tx.conn, await programmes.orders_on(tx.conn, stored))
    await touch(tx, found)


_SHARED = (
    Annulment(UploadKind.METER, Role.METERING, Lock.METER_FILES, _recount_readings),
    Annulment(UploadKind.K, Role.METERING, Lock.METER_FILES, _note_k),
    Annulment(UploadKind.PROGRAMME, Role.OPERATOR, Lock.PLANNING, _touch_orders),
)


def annullable(gateway: Gateway) -> dict[UploadKind, Annulment]:
    """Return the kinds of upload that can be annulled, and how."""
    return {each.kind: each for each in (*_SHARED, *gateway.each(Annulment))}


async def annul(
    gateway: Gateway, caller: Caller, upload_id: int, reason: str, *, dry_run: bool
) -> Row:
    """Annul an upload. Only staff may, even a provider's own: it may be evidence against it."""
    kinds = annullable(gateway)
    caller.require(*dict.fromkeys(each.role for each in kinds.values()))
    async with gateway.connection() as conn:
        upload = await uploads.get(conn, upload_id)
    if upload is None:
        raise scope.not_found("upload", upload_id)
    if upload["kind"] not in kinds:
        raise ConflictError("not_annullable.kind", kind=upload["kind"])
    annulment = kinds[upload["kind"]]
    caller.require(annulment.role)

    async def work(tx: Transaction) -> tuple[Row, None]:
        if not await uploads.annul(tx.conn, upload_id, reason, tx.now, caller.name):
            raise ConflictError("already_annulled", upload=upload_id)
        await annulment.follow(tx, upload)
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

    if annulment.lock is Lock.PLANNING:
        return await write_giving_way(gateway, work, dry_run=dry_run)
    async with gateway.write(annulment.lock, dry_run=dry_run) as tx:
        return (await work(tx))[0]
