"""Loading meter files, and revising the verdicts that they touch."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain
from operator import sub

from adapters.files import MeterFile
from adapters.files.curves import Curve, pack
from adapters.files.meter_file import Progress
from adapters.files.spans import period_of, span_of
from gateway.rules.access import Caller, Role
from gateway.rules.errors import Fault, InvalidError
from gateway.rules.periods import HOUR, Period
from gateway.services import changes, scope
from gateway.services.context import Gateway, Transaction
from gateway.store import metering, sites, uploads, versions
from gateway.store.database import Lock, Page, Row
from gateway.store.uploads import File, UploadKind
from gateway.store.versions import Kind

Curves = dict[int, Curve]  # by site id


@dataclass(slots=True)
class Loaded:
    fiscal: bool
    warnings: list[str]
    errors: list[Fault]  # what was set aside
    upload_id: int | None = None
    stored: int = 0
    sites: int = 0
    total_kwh: Decimal = Decimal(0)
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
) -> Loaded:
    """Load one site's file, or with no site one that names its supply points by CUPS.

    A provider's file is its own report. Only the metering role's, or an admin's, is fiscal.
    """
    require_loader(caller)
    loaded = Loaded(caller.provider is None, [*meter.warnings], [*meter.bad_rows], how=meter.how)
    async with gateway.write(Lock.METER_FILES) as tx:
        if site is None:
            curves = await _by_cups(tx, caller, meter, loaded)
        else:
            curves = await _for_site(tx, caller, site, meter, loaded)
        curves = await asyncio.to_thread(_usable, tx, curves, loaded)
        earlier = await uploads.same_as(tx.conn, caller, UploadKind.METER, site, file)
        if earlier and not again:
            curves = await _without_loaded(tx, curves, earlier, loaded)
        loaded.sites, loaded.stored = len(curves), sum(map(len, curves.values()))
        totals = map(Curve.total_kwh, curves.values())
        loaded.total_kwh = await asyncio.to_thread(sum, totals, Decimal(0))
        if curves and not dry_run:
            await _store(tx, caller, site, curves, file, loaded, progress)
    return loaded


async def search(
    gateway: Gateway, caller: Caller, code: str, page: Page, window: Period
) -> list[Row]:
    found: list[Row] = []
    async with gateway.read() as tx:
        site = await scope.site(tx, caller, code)
        for period in site.within(window):
            found += await metering.search(tx.conn, page, site.id, period)
    return found[: page.fetch]


async def _for_site(
    tx: Transaction, caller: Caller, code: str, meter: MeterFile, loaded: Loaded
) -> Curves:
    site = await scope.site(tx, caller, code)
    record = (await versions.valid_at(tx.conn, Kind.SITE, [code], tx.now)).get(code)
    own_cups = record["cups"][:20] if record else ""
    packed = pack(meter.curves)
    curve = packed.get(own_cups) or packed[meter.only_cups()]
    if own_cups not in meter.curves and (named := next(iter(meter.curves))):
        others = {other for other, _ in (await sites.by_cups(tx.conn, [named])).get(named, ())}
        if await scope.visible_sites(tx, caller, list(others - {code})) and code not in others:
            raise InvalidError(
                "wrong_cups",
                f"The file is for {named}, which is another site's CUPS, not {code}'s.",
            )
        loaded.warnings.append(f"The file names the CUPS {named}, and site {code} has {own_cups}.")
    return {site.id: await asyncio.to_thread(_during, curve, site.periods, code, loaded)}


async def _by_cups(tx: Transaction, caller: Caller, meter: MeterFile, loaded: Loaded) -> Curves:
    if None in meter.curves:
        raise InvalidError(
            "no_cups",
            "The file names no CUPS. Give the cups option, or post it to the site's own route.",
        )
    owners = await sites.by_cups(tx.conn, [cups for cups in meter.curves if cups])
    visible = await scope.visible_sites(
        tx, caller, [c for found in owners.values() for c, _ in found]
    )
    parts: dict[int, list[Curve]] = defaultdict(list)
    for cups, curve in pack(meter.curves).items():
        spans = [
            (visible[code].id, span)
            for code, validity in owners.get(cups or "", ())
            if code in visible
            for span in visible[code].within(validity)
        ]
        placed = 0
        for site_id, span in spans:
            part = curve.starting_in(span_of(span))
            parts[site_id].append(part)
            placed += len(part)
        if placed < len(curve):
            detail = f"{len(curve) - placed} reading(s) were left out: no site has {cups} then."
            loaded.errors.append(Fault(detail, "cups"))
    return await asyncio.to_thread(lambda: {site: _joined(found) for site, found in parts.items()})


def _joined(parts: list[Curve]) -> Curve:
    return parts[0] if len(parts) == 1 else Curve.of(sorted(chain(*parts)))


def _during(curve: Curve, held: list[Period], code: str, loaded: Loaded) -> Curve:
    kept = _joined([curve.inside(span_of(period)) for period in held])
    if len(kept) < len(curve):
        detail = f"{len(curve) - len(kept)} reading(s) were left out: {code} was not yours then."
        loaded.errors.append(Fault(detail))
    return kept


def _usable(tx: Transaction, given: Curves, loaded: Loaded) -> Curves:
    curves = {site: kept for site, curve in given.items() if (kept := curve.usable())}
    if dropped := sum(map(len, given.values())) - sum(map(len, curves.values())):
        detail = (
            f"{dropped} reading(s) were left out: give clock hours, quarter-hours or their parts."
        )
        loaded.errors.append(Fault(detail))
    if not curves:
        why = loaded.errors[-1].detail if loaded.errors else ""
        raise InvalidError("no_readings", f"No reading can be loaded. {why}", faults=loaded.errors)
    if not loaded.fiscal and any(
        HOUR.total_seconds() in map(sub, curve.ends, curve.starts) for curve in curves.values()
    ):
        loaded.warnings.append("Hourly readings count only if fiscal. These are kept but not used.")
    if any(curve.starts[-1] > tx.now.timestamp() for curve in curves.values()):
        loaded.warnings.append(
            "Some readings are in the future. Check the file's dates and time zone."
        )
    return curves


async def _without_loaded(
    tx: Transaction, curves: Curves, earlier: list[int], loaded: Loaded
) -> Curves:
    """A file sent again must not undo later corrections, but may reach sites registered since."""
    done = await metering.sites_loaded_from(tx.conn, earlier, list(curves), _span(curves))
    if done:
        loaded.upload_id = earlier[0]
        loaded.warnings.append(
            f"This file was already loaded for {len(done)} site(s), as upload {earlier[0]}. "
            f"To make it their latest again, set again=true."
        )
    return {site_id: curve for site_id, curve in curves.items() if site_id not in done}


async def _store(
    tx: Transaction,
    caller: Caller,
    site: str | None,
    curves: Curves,
    file: File,
    loaded: Loaded,
    progress: Progress,
) -> None:
    loaded.upload_id = await uploads.add(tx.conn, tx.now, caller, UploadKind.METER, site, file)
    await metering.add_file(
        tx.conn,
        curves,
        tx.now,
        loaded.upload_id,
        lambda rows: progress(rows / loaded.stored),
        fiscal=loaded.fiscal,
    )
    await changes.note_energy(tx.conn, _span(curves), list(curves))
    await tx.audit(
        caller,
        "meter_readings.load",
        f"site:{site}" if site else "sites",
        upload_id=loaded.upload_id,
        fiscal=loaded.fiscal,
        readings=loaded.stored,
    )


def _span(curves: Curves) -> Period:
    starts, ends = zip(*(curve.span for curve in curves.values()), strict=True)
    return period_of((min(starts), max(ends)))
