"""Receiving programmes."""

from collections.abc import Sequence

from gateway.rules.access import Caller, Role
from gateway.rules.periods import Period
from gateway.rules.programmes import ProgrammePeriod, check_programme
from gateway.services import scope
from gateway.services.context import Gateway
from gateway.store import programmes, uploads
from gateway.store.database import Lock, Page, Row
from gateway.store.uploads import File, UploadKind


async def receive(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    periods: Sequence[ProgrammePeriod],
    file: File | None,
    *,
    dry_run: bool = False,
) -> Row:
    """The lock settles whether a programme came before an order or after it."""
    caller.require(Role.PROVIDER)
    check_programme(periods)
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        await scope.require_unit(tx, caller, unit)
        upload_id = (
            await uploads.add(tx.conn, tx.now, caller, UploadKind.PROGRAMME, unit, file)
            if file
            else None
        )
        stored = await programmes.add(tx.conn, unit, periods, tx.now, caller.name, upload_id)
        await tx.audit(caller, "programme.receive", f"unit:{unit}", programme_id=stored["id"])
        frozen = await programmes.first_baselines(
            tx.conn, Period(stored["start"], stored["end"]), unit
        )

    warnings = []
    if any(quarter in entry.period for quarter in frozen[unit] for entry in periods):
        warnings.append(
            "Some of these quarter-hours are already ordered. The programme is kept, but their "
            "baseline stays the one received before the order."
        )
    shown = [{"start": p.period.start, "end": p.period.end, "kw": p.kw} for p in periods]
    if dry_run:
        stored |= {"id": None, "upload_id": None}
    total_kwh = sum(p.kw * p.period.hours for p in periods)
    return stored | {"periods": shown, "total_kwh": total_kwh, "warnings": warnings}


async def summaries(gateway: Gateway, caller: Caller, unit: str, page: Page) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_unit(tx, caller, unit)
        return await programmes.summaries(tx.conn, page, unit)


async def search(
    gateway: Gateway, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    """Every programme received, in order, each with its periods in the window."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_unit(tx, caller, unit)
        found = await programmes.search(tx.conn, page, unit, window)
        periods = await programmes.periods_of(tx.conn, [row["id"] for row in found], window)
    return [row | {"periods": periods[row["id"]]} for row in found]
