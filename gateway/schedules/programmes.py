"""Receiving programmes, and reading them back."""

import asyncio
from collections.abc import Sequence

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import QUARTER, Period, merge
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.registry import repeated_files, scope
from gateway.registry.seams import ChangeFollower, RegistryRules
from gateway.registry.store import unit_history, versions
from gateway.registry.store.versions import Kind
from gateway.schedules.rules import programmes as rules
from gateway.schedules.rules.programmes import ProgrammePeriod
from gateway.schedules.store import programmes

_KIND = UploadKind.PROGRAMME


async def receive(
    gateway: Gateway,
    caller: Caller,
    unit: str,
    periods: Sequence[ProgrammePeriod],
    file: File | None,
    *,
    dry_run: bool = False,
    again: bool = False,
    named_unit: str | None = None,
) -> Row:
    """Store a programme. It is received at its commit, which orders wait only a moment for."""
    caller.require(Role.PROVIDER)
    await asyncio.to_thread(rules.check_programme, periods)
    spans = await asyncio.to_thread(merge, (entry.period for entry in periods))
    async with gateway.write(Lock.REGISTRY, dry_run=dry_run) as tx:
        await scope.require_unit_ahead(tx, caller, unit)
        other = named_unit if named_unit != unit else None
        if other and await versions.existing(tx.conn, Kind.UNIT, [other]):
            facts = {"option": "series"}
            raise InvalidError("unknown_series.other_unit", other=other, unit=unit, facts=facts)
        provider = await _vet(tx, caller, unit, periods)
        if same := await repeated_files.find(tx, caller, _KIND, unit, file, again=again):
            stored = await programmes.of_upload(tx.conn, same)
            stored |= _quarter_counts(spans, 0) | {"warnings": [repeated_files.warning(same)]}
        else:
            upload_id = (
                await uploads.add(tx.conn, tx.now, caller, _KIND, unit, file) if file else None
            )
            programme_id = await programmes.add_periods(tx.conn, periods)
            last = await tx.taking(Lock.PLANNING)
            whole = Period(spans[0].start, spans[-1].end)
            stored = await programmes.add(
                tx.conn, programme_id, unit, provider, whole, last.now, caller.name, upload_id
            )
            await last.audit(caller, "programme.receive", f"unit:{unit}", programme_id=programme_id)
            stored |= await _describe_effect(last, unit, spans, whole)
            if dry_run:
                stored |= {"id": None, "upload_id": None}
    return stored | await asyncio.to_thread(_periods_and_total, periods)


def _periods_and_total(periods: Sequence[ProgrammePeriod]) -> Row:
    shown = [{"start": p.period.start, "end": p.period.end, "kw": p.kw} for p in periods]
    return {"periods": shown, "total_kwh": sum(p.kw * p.period.hours for p in periods)}


async def summaries(gateway: Gateway, caller: Caller, unit: str, page: Page) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        held = await scope.require_unit_ahead(tx, caller, unit)
        return await programmes.summaries(tx.conn, page, unit, caller.provider, held)


async def search(
    gateway: Gateway, caller: Caller, unit: str, page: Page, window: Period
) -> list[Row]:
    """Return every programme received, in order, each with its periods in the window."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        own = await scope.require_unit_ahead(tx, caller, unit)
        held = [part for period in own if (part := period.intersection(window))]
        found = await programmes.search(tx.conn, page, unit, caller.provider, held)
        periods = await programmes.periods_of(tx.conn, [row["id"] for row in found], held)
    return [row | {"periods": periods[row["id"]]} for row in found]


async def _vet(
    tx: Transaction, caller: Caller, unit: str, periods: Sequence[ProgrammePeriod]
) -> str | None:
    """Refuse what cannot be true, and return the holder whose programme it is."""
    history = await unit_history.whole(tx.conn, unit)
    awards = [award for _, version in history.versions for award in version.awards]
    duties = [award.period for award in awards]
    if caller.provider is None:
        for service in tx.gateway.each(RegistryRules):
            duties += await service.commitments(tx, unit)
    await asyncio.to_thread(
        rules.check_possible,
        periods,
        await programmes.contracted_kw(tx.conn, unit),
        max((award.firm_kw for award in awards), default=None),
        rules.earliest_end(tx.now, None if caller.provider else duties),
    )
    return await asyncio.to_thread(rules.holder_for, periods, history, caller.provider)


async def _describe_effect(
    tx: Transaction, unit: str, spans: Sequence[Period], window: Period
) -> Row:
    """Say how much of a programme later orders will take, and which orders came before it."""
    earlier = {
        order_id: covered
        for follower in tx.gateway.each(ChangeFollower)
        for order_id, served in (await follower.programme_received(tx, unit, window)).items()
        if (covered := rules.quarters_within(served, spans))
    }
    frozen = await programmes.frozen(tx.conn, list(earlier))
    adoptable = [
        n for n, covered in earlier.items() if set(covered) - rules.in_force(frozen[n]).keys()
    ]
    first = (await programmes.first_baselines(tx.conn, window, unit))[unit]
    ordered = {quarter for quarter in first if any(quarter in span for span in spans)}
    warnings = []
    if ordered:
        warnings.append(Message("schedules.already_ordered"))
    if adoptable:
        warnings.append(Message("schedules.after_issue", orders=adoptable, count=len(adoptable)))
    taken = sum(quarter >= tx.now for quarter in ordered.union(*earlier.values()))
    coming = sum(max(0, (span.end - max(span.start, tx.now)) // QUARTER) for span in spans)
    if not coming and not warnings:
        warnings.append(Message("schedules.programme_over"))
    return _quarter_counts(spans, coming - taken) | {
        "adoptable_for": adoptable,
        "warnings": warnings,
    }


def _quarter_counts(spans: Sequence[Period], took_effect: int) -> Row:
    quarters = sum(span.length // QUARTER for span in spans)
    return {"took_effect": took_effect, "without_effect": quarters - took_effect}
