"""Receiving the programmes and fiscal readings of associated generation. PO 15.2, 4.1.5 and 7.2."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.activations import verdicts
from gateway.activations.annulments import Annulment
from gateway.activations.following import touch
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, HOUR, Period, madrid, merge, require_aligned
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts.rules.contracts import Contract
from gateway.interruptibility.verification.rules.associated_generation import SeriesKind
from gateway.interruptibility.verification.store import generation
from gateway.orders.rules.orders import Order
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import repeated_files, scope
from gateway.registry.store import unit_history
from gateway.schedules.rules.programmes import (
    ProgrammePeriod,
    check_possible,
    check_programme,
    earliest_end,
    extent,
    holder_for,
)
from gateway.service_names import Service

_KIND = UploadKind.GENERATION
_SENDERS = {SeriesKind.PROGRAMMES: Role.PROVIDER, SeriesKind.READINGS: Role.METERING}


async def receive(
    gateway: Gateway,
    caller: Caller,
    code: str,
    kind: SeriesKind,
    periods: Sequence[ProgrammePeriod],
    file: File | None,
    *,
    again: bool,
) -> Row:
    caller.require(_SENDERS[kind])
    check_programme(periods)
    is_planned_on = kind is SeriesKind.PROGRAMMES
    async with gateway.write(Lock.PLANNING if is_planned_on else Lock.REGISTRY) as tx:
        contract = await contracts.find_held(tx, caller, code)
        _check(contract, periods)
        # One file may be both a programme and its readings.
        file = file and replace(file, options=file.options | {"kind": kind})
        if same := await repeated_files.find(tx, caller, _KIND, code, file, again=again):
            number = (await generation.of_upload(tx.conn, same))["id"]
            unused = [entry.period for entry in periods]
            warnings = [repeated_files.warning(same)]
        else:
            number = await _store(tx, caller, contract, kind, periods, file)
            unused, warnings = await _follow(tx, contract.unit, kind, periods)
        changed = await verdicts.revise_touched(tx, caller, dry_run=False)
        (stored,) = await generation.search(
            tx.conn, Page(number - 1, limit=0), code, kind, None, [ALWAYS]
        )
    hours = [start for entry in periods for start in entry.period.hour_starts()]
    unused = merge(unused)
    idle = sum(any(map(Period(start, start + HOUR).overlaps, unused)) for start in hours)
    counts = {"took_effect": len(hours) - idle, "without_effect": idle}
    return stored | counts | {"verdicts_changed": changed, "warnings": warnings}


async def search(
    gateway: Gateway, caller: Caller, code: str, kind: SeriesKind, page: Page, window: Period
) -> list[Row]:
    async with gateway.read() as tx:
        unit = (await contracts.find_held(tx, caller, code)).unit
        held = (await scope.unit_periods(tx, caller, [unit]))[unit]
        within = [part for period in held if (part := period.intersection(window))]
        return await generation.search(tx.conn, page, code, kind, caller.provider, within)


async def _follow_annulment(tx: Transaction, upload: Row) -> None:
    series = await generation.of_upload(tx.conn, upload["id"])
    span = Period(series["start_at"], series["end_at"])
    await touch(tx, await _ordered(tx, series["unit"], [span]))


ANNULMENT = Annulment(UploadKind.GENERATION, Role.METERING, Lock.PLANNING, _follow_annulment)


async def _follow(
    tx: Transaction, unit: str, kind: SeriesKind, periods: Sequence[ProgrammePeriod]
) -> tuple[list[Period], list[Message]]:
    """Have readings revise their orders. Return the time that a programme is late for, and why."""
    ordered = await _ordered(tx, unit, [entry.period for entry in periods])
    if kind is SeriesKind.READINGS:
        await touch(tx, ordered)
        return [], []
    warnings = [Message("verdicts.late_generation_programme", order=order.id) for order in ordered]
    return [Period(ALWAYS.start, tx.now), *(order.period for order in ordered)], warnings


async def _store(
    tx: Transaction,
    caller: Caller,
    contract: Contract,
    kind: SeriesKind,
    periods: Sequence[ProgrammePeriod],
    file: File | None,
) -> int:
    code, provider = contract.code, None
    duties = None if caller.provider else [contract.delivery]
    check_possible(periods, None, None, earliest_end(tx.now, duties))
    if kind is SeriesKind.PROGRAMMES:
        history = await unit_history.whole(tx.conn, contract.unit)
        provider = holder_for(periods, history, caller.provider)
    elif (end := extent(periods).end) > tx.now:
        raise InvalidError("future_readings", end=madrid(end), now=madrid(tx.now))
    upload_id = await uploads.add(tx.conn, tx.now, caller, _KIND, code, file) if file else None
    number = await generation.add(
        tx.conn, code, kind, provider, periods, tx.now, caller.name, upload_id
    )
    await tx.audit(caller, "generation.receive", f"contract:{code}", kind=kind, id=number)
    return number


async def _ordered(tx: Transaction, unit: str, spans: Sequence[Period]) -> list[Order]:
    window = Period(min(spans).start, max(spans).end)
    where = OrderFilter(window, unit=unit, service=Service.INTERRUPTIBILITY)
    return [
        order
        for order in await orders.search(tx.conn, where)
        if order.served and any(map(order.served.overlaps, spans))
    ]


def _check(contract: Contract, periods: Sequence[ProgrammePeriod]) -> None:
    if not contract.associated_generation:
        raise ConflictError("no_associated_generation", contract=contract.code)
    for entry in periods:
        require_aligned(entry.period, HOUR)
        if not contract.delivery.overlaps(entry.period):
            raise InvalidError(
                "outside_delivery.period", period=entry.period, delivery=contract.delivery
            )
