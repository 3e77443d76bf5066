"""Receiving the programmes and fiscal readings of associated generation. PO 15.2, 4.1.5 and 7.2."""

from collections.abc import Sequence

from gateway.rules.access import Caller, Role
from gateway.rules.errors import ConflictError, InvalidError
from gateway.rules.interruptibility.associated_generation import SeriesKind
from gateway.rules.interruptibility.contracts import Contract
from gateway.rules.orders import Service
from gateway.rules.periods import ALWAYS, HOUR, Period, require_aligned
from gateway.rules.programmes import ProgrammePeriod, check_programme
from gateway.services.context import Gateway
from gateway.services.interruptibility import contracts
from gateway.store import orders, uploads, verifications
from gateway.store.database import Lock, Page, Row
from gateway.store.interruptibility import generation
from gateway.store.orders import OrderFilter
from gateway.store.uploads import File, UploadKind

_SENDERS = {SeriesKind.PROGRAMMES: Role.PROVIDER, SeriesKind.READINGS: Role.METERING}


async def receive(
    gateway: Gateway,
    caller: Caller,
    code: str,
    kind: SeriesKind,
    periods: Sequence[ProgrammePeriod],
    file: File | None,
) -> Row:
    caller.require(_SENDERS[kind])
    check_programme(periods)
    async with gateway.write(Lock.PLANNING) as tx:
        contract = await contracts.find_held(tx, caller, code)
        _check(contract, periods)
        upload_id = (
            await uploads.add(tx.conn, tx.now, caller, UploadKind.GENERATION, code, file)
            if file
            else None
        )
        number = await generation.add(tx.conn, code, kind, periods, tx.now, caller.name, upload_id)
        await tx.audit(caller, "generation.receive", f"contract:{code}", kind=kind, id=number)
        (stored,) = await generation.search(tx.conn, Page(number - 1), code, kind, ALWAYS)
        where = OrderFilter(
            Period(stored["start"], stored["end"]),
            unit=contract.unit,
            service=Service.INTERRUPTIBILITY,
        )
        ordered = [
            order.id
            for order in await orders.search(tx.conn, where)
            if order.served and any(order.served.overlaps(p.period) for p in periods)
        ]
        if kind is SeriesKind.READINGS:
            await verifications.mark_due(tx.conn, ordered)
    warning = (
        "Some of these hours are already ordered. The programme is kept, but those orders are "
        "verified against the one received before them."
    )
    return stored | {"warnings": [warning] if ordered and kind is SeriesKind.PROGRAMMES else []}


async def search(
    gateway: Gateway, caller: Caller, code: str, kind: SeriesKind, page: Page, window: Period
) -> list[Row]:
    async with gateway.read() as tx:
        await contracts.find_held(tx, caller, code)
        return await generation.search(tx.conn, page, code, kind, window)


def _check(contract: Contract, periods: Sequence[ProgrammePeriod]) -> None:
    if not contract.associated_generation:
        raise ConflictError(
            "no_associated_generation",
            f"Contract {contract.code} has no associated generation. If the supply point has, "
            f"set associated_generation in the contract first.",
        )
    for entry in periods:
        require_aligned(entry.period, HOUR)
        if not contract.delivery.overlaps(entry.period):
            raise InvalidError(
                "outside_delivery",
                f"The period {entry.period} is outside the delivery period, {contract.delivery}.",
            )
