"""Loading meter files, and saying what each has changed."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

from adapters.files.meters.meter_file import MeterFile, Progress
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.metering import roll_up, withholding
from gateway.metering.meter_files import placing
from gateway.metering.meter_files.placing import Problem, SiteCurve
from gateway.metering.store import energy, meter_readings
from gateway.registry import scope
from gateway.registry.seams import ChangeFollower

Curves = dict[int, SiteCurve]  # by site id


@dataclass(slots=True)
class MeterLoad:
    fiscal: bool
    warnings: list[Message]
    errors: list[Fault]  # what was set aside
    upload_id: int | None = None
    stored: int = 0
    took_effect: int = 0  # those of them that count
    without_effect: int = 0
    sites: int = 0
    total_kwh: Decimal = Decimal(0)
    verdicts_changed: list[object] = field(default_factory=list)
    how: Mapping[str, object] = field(default_factory=dict)


def require_loader(caller: Caller) -> None:
    caller.require(Role.METERING, Role.PROVIDER, allow_site=True)


async def load(
    gateway: Gateway,
    caller: Caller,
    site: str | None,
    meter: MeterFile,
    file: File,
    progress: Progress,
    *,
    dry_run: bool,
    again: bool,
) -> MeterLoad:
    """Load one site's file, or with no site one that names its supply points by CUPS.

    A provider's file is its own report. Only the metering role's, or an admin's, is fiscal.
    """
    require_loader(caller)
    loaded = MeterLoad(caller.provider is None, [*meter.warnings], [*meter.bad_rows], how=meter.how)
    if loaded.fiscal:  # so that the file is weighed against all telemetry that came before it
        await roll_up.catch_up(gateway, lambda: None)
    async with gateway.write(Lock.METER_FILES, dry_run=dry_run) as tx:
        curves = await _curves_by_site(tx, caller, site, meter, loaded)
        earlier = await uploads.same_as(tx.conn, caller, UploadKind.METER, site, file)
        if earlier and not again:
            curves = await _without_loaded(tx, curves, earlier, loaded)
        if curves:
            upload_id = await _store(tx, caller, site, curves, file, loaded, progress)
            loaded.upload_id = None if dry_run else upload_id
            await _note_effect(tx, upload_id, loaded)
            for follower in tx.gateway.each(ChangeFollower):
                loaded.verdicts_changed += await follower.metering_loaded(
                    tx, caller, dry_run=dry_run
                )
    return loaded


async def search(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    found: list[Row] = []
    async with gateway.read() as tx:
        site = await scope.site(tx, caller, code)
        fiscal_in = await withholding.fiscal_periods(tx, caller, code) if caller.provider else None
        for period in site.within(window):
            found += await meter_readings.search(tx.conn, page, site.id, period, fiscal_in)
    return found[: page.fetch]


async def _curves_by_site(
    tx: Transaction, caller: Caller, site: str | None, meter: MeterFile, loaded: MeterLoad
) -> Curves:
    """Return each site's readings. List what cannot be loaded, or refuse if that is all."""
    problems: list[Problem] = []
    places = await placing.places(tx, caller, meter, site)
    curves = await asyncio.to_thread(
        placing.split_by_site, meter, places, problems, for_one_site=site is not None
    )
    contracted = await meter_readings.highest_contracted_kw(tx.conn, list(curves))
    most_kw = {n: kw * tx.order_settings.counter_max_ratio for n, kw in contracted.items()}
    await asyncio.to_thread(placing.drop_impossible, curves, most_kw, tx.now, problems)
    loaded.errors += (problem.fault for problem in problems)
    if not any(each.curve for each in curves.values()):
        code, why = problems[-1] if problems else ("no_readings", None)
        message = Message("metering.nothing_to_load", why=why.detail if why else "")
        raise InvalidError(code, message, faults=loaded.errors)
    if not loaded.fiscal:  # a provider may not take back what it has reported
        for each in curves.values():
            each.disowned = []
    return {site_id: each for site_id, each in curves.items() if each.curve or each.disowned}


async def _without_loaded(
    tx: Transaction, curves: Curves, earlier: list[int], loaded: MeterLoad
) -> Curves:
    """Leave out the sites that already have this file, lest it undo their later corrections."""
    done = curves.keys() & (await meter_readings.spans_of(tx.conn, earlier)).keys()
    if done:
        loaded.upload_id = earlier[0]
        loaded.warnings.append(
            Message("metering.loaded_before", sites=len(done), upload=earlier[0])
        )
    return {site_id: curve for site_id, curve in curves.items() if site_id not in done}


async def _store(
    tx: Transaction,
    caller: Caller,
    site: str | None,
    curves: Curves,
    file: File,
    loaded: MeterLoad,
    progress: Progress,
) -> int:
    loaded.sites, loaded.stored = len(curves), sum(len(each.curve) for each in curves.values())
    totals = (each.curve.total_kwh() for each in curves.values())
    loaded.total_kwh = await asyncio.to_thread(sum, totals, Decimal(0))
    upload_id = await uploads.add(tx.conn, tx.now, caller, UploadKind.METER, site, file)
    spans = {site_id: each.period for site_id, each in curves.items()}
    rows = await asyncio.to_thread(
        lambda: [
            (site_id, edition, curve)
            for site_id in spans
            for edition, curve in curves.pop(site_id).by_edition()
            if curve
        ]
    )
    await meter_readings.add_file(
        tx.conn,
        rows,
        tx.now,
        upload_id,
        lambda sent: progress(sent / max(loaded.stored, 1)),
        fiscal=loaded.fiscal,
    )
    await meter_readings.add_spans(tx.conn, upload_id, spans)
    await energy.recount(tx.conn, spans, fiscal=loaded.fiscal)
    await tx.audit(
        caller,
        "meter_readings.load",
        f"site:{site}" if site else "sites",
        upload_id=upload_id,
        fiscal=loaded.fiscal,
        readings=loaded.stored,
    )
    return upload_id


async def _note_effect(tx: Transaction, upload_id: int, loaded: MeterLoad) -> None:
    loaded.without_effect, span = await energy.without_effect(tx.conn, upload_id)
    loaded.took_effect = loaded.stored - loaded.without_effect
    if span:
        code = "metering.outranked.fiscal" if loaded.fiscal else "metering.outranked.reported"
        loaded.warnings.append(Message(code, readings=loaded.without_effect, span=span))
