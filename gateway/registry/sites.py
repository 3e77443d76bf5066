"""Registering, changing and retiring sites, one or thousands at a time: all of them or none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.pacing import paced
from gateway.core.periods import ALWAYS, madrid
from gateway.core.store import uploads
from gateway.core.store.uploads import File, UploadKind
from gateway.registry import scope, site_checks
from gateway.registry import units as unit_service
from gateway.registry.long_writes import write_giving_way
from gateway.registry.rules import confirmation, edits
from gateway.registry.rules.edits import Change, Edit, Fields, History, Piece
from gateway.registry.rules.records import DEVICE_FIELD, is_code
from gateway.registry.seams import ChangeFollower, SiteCorrection
from gateway.registry.site_checks import Changed, Registration, SiteErrors
from gateway.registry.store import membership, sites, units, versions
from gateway.registry.store.sites import SiteFilter
from gateway.registry.store.versions import Kind

_WARNED_OF = 20  # of each kind
_REQUIRED = ("unit", "cups", "tariff", "contracted_kw")
_DEFAULTS = dict.fromkeys(("loss_percent", "weight", "generation_kw", DEVICE_FIELD, "unconfirmed"))


async def put(gateway: Gateway, caller: Caller, given: Registration, *, dry_run: bool) -> Row:
    caller.require(Role.PROVIDER)
    code = given.code
    await site_checks.check_devices(gateway, caller, [given])

    async def work(tx: Transaction) -> tuple[Row, list[str]]:
        exists = await versions.existing(tx.conn, Kind.SITE, [code])
        if exists and not await scope.sites_held_now(tx, caller, [code]):
            raise scope.not_found("site", code)
        done = await _register(tx, caller, [given])
        await tx.audit(caller, "site.put", f"site:{code}", changes=done["changes"])
        at = edits.shown_at((await sites.histories(tx.conn, [code]))[code], given.edit, tx.now)
        found = await sites.search(tx.conn, Page(), at, SiteFilter(caller.provider, code=code))
        if not found:
            raise scope.not_found("site", code)
        return found[0] | done, [code]

    return await write_giving_way(gateway, work, dry_run=dry_run) | {"dry_run": dry_run}


async def put_many(
    gateway: Gateway,
    caller: Caller,
    given: Sequence[Registration],
    file: File | None,
    *,
    dry_run: bool,
) -> Row:
    caller.require(Role.PROVIDER)
    await site_checks.check_devices(gateway, caller, given)

    async def work(tx: Transaction) -> tuple[Row, list[str]]:
        done = await _register(tx, caller, given)
        upload_id = file and await uploads.add(
            tx.conn, tx.now, caller, UploadKind.SITES, None, file
        )
        audited = {name: done[name] for name in ("created", "updated", "changes")}
        await tx.audit(caller, "sites.put", "sites", **audited, upload_id=upload_id)
        return done, [each.code for each in given]

    return await write_giving_way(gateway, work, dry_run=dry_run) | {"dry_run": dry_run}


async def retire(
    gateway: Gateway, caller: Caller, code: str, valid_from: datetime | None, *, dry_run: bool
) -> Row:
    """End a site's membership. Its history, readings and orders stay."""
    caller.require(Role.PROVIDER)

    async def work(tx: Transaction) -> tuple[Row, list[str]]:
        if not await scope.sites_held_now(tx, caller, [code]):
            raise scope.not_found("site", code)
        history = (await sites.histories(tx.conn, [code]))[code]
        given = {code: Registration(code, Edit({}, valid_from))}
        pieces = {code: edits.retire(history, valid_from or tx.now)}
        changes, warnings = await _write(tx, caller, given, pieces)
        await tx.audit(
            caller, "site.retire", f"site:{code}", valid_from=valid_from or tx.now, changes=changes
        )
        return {"changes": changes, "warnings": warnings}, [code]

    return await write_giving_way(gateway, work, dry_run=dry_run) | {"dry_run": dry_run}


async def devices(gateway: Gateway, caller: Caller, codes: list[str]) -> dict[str, Row]:
    """Return the polled devices of those of the sites that the caller may change."""
    async with gateway.read() as tx:
        own = await scope.sites_held_now(tx, caller, list(filter(is_code, codes)))
        found = await sites.histories(tx.conn, list(own))
        return {c: edits.nearest(h, tx.now)[DEVICE_FIELD] or {} for c, h in found.items() if h}


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    if found := await search(gateway, caller, Page(), at, SiteFilter(code=code)):
        return found[0]
    raise scope.not_found("site", code)


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, where: SiteFilter
) -> list[Row]:
    if caller.site and where.code not in (None, caller.site):
        return []
    where = replace(
        where, provider=scope.own_provider(caller, where.provider), code=caller.site or where.code
    )
    async with gateway.read() as tx:
        return await sites.search(tx.conn, page, at or tx.now, where)


async def _register(tx: Transaction, caller: Caller, given: Sequence[Registration]) -> Row:
    by_code = {r.code: r for r in given}
    before = await sites.histories(tx.conn, list(by_code))
    await site_checks.check_names(tx, caller, given, before)
    pieces, warnings = await _pieces(tx, caller, given, before)
    changes, effects = await _write(tx, caller, by_code, pieces)

    named = {piece.new["unit"] for each in pieces.values() for piece in each[-1:] if piece.new}
    unit_rows = await versions.valid_at(tx.conn, Kind.UNIT, list(named), tx.now)
    views = await unit_service.describe(tx, list(unit_rows.values()), tx.now)
    created = sum(not history for history in before.values())
    changed = len({change.code for change in changes})
    return {
        "created": created,
        "updated": changed - created,
        "unchanged": len(by_code) - changed,
        "changes": changes,
        "warnings": [
            *warnings,
            *effects,
            *site_checks.device_warnings(tx.gateway, given),
            *unit_service.service_warnings(tx.gateway, views)[:_WARNED_OF],
        ],
    }


async def _pieces(
    tx: Transaction, caller: Caller, given: Sequence[Registration], before: Mapping[str, History]
) -> tuple[dict[str, list[Piece]], list[Message]]:
    """Work out each history. A new site joins now, unless staff add it to a unit with no past."""
    undated = (r for r in given if not before[r.code] and r.edit.valid_from is None)
    joined = list({r.edit.fields.get("unit", "") for r in undated})
    late = set(joined) if caller.provider else await units.with_a_past(tx.conn, joined, tx.now)
    warnings = [Message("registry.joins_now", unit=u) for u in sorted(late) if not caller.provider]
    pieces, row_errors = {}, SiteErrors()
    async for r in paced(given):
        history, edit = before[r.code], r.edit
        if (r.row or r.line) and (ended := edits.why_retired(r.code, history, edit, tx.now)):
            warnings.append(Message("registry.left_as_it_is", why=ended))
            continue
        start = tx.now if edit.fields.get("unit") in late else ALWAYS.start
        try:
            found = edits.create_or_apply(
                r.code, history, edit, tx.now, _DEFAULTS, _REQUIRED, start
            )
        except InvalidError as error:
            field = error.faults[0].field if error.faults else "valid_to"
            row_errors.add(InvalidError, error.code, r, field, error.message)
            continue
        pieces[r.code] = [
            confirmation.by_provider(p) if caller.provider else confirmation.by_staff(p, edit)
            for p in found
        ]
        warnings += edits.still_scheduled(r.code, found, edit, tx.now)
    row_errors.raise_any()
    if len(warnings) > _WARNED_OF:
        warnings[_WARNED_OF:] = [Message("registry.more_warnings", more=len(warnings) - _WARNED_OF)]
    return pieces, warnings


async def _write(
    tx: Transaction,
    caller: Caller,
    given: Mapping[str, Registration],
    pieces: Mapping[str, list[Piece]],
) -> tuple[list[Change], list[Message]]:
    """Store what differs, and all that follows from it. Return the changes, and warnings."""
    changed = {
        c: found for c, each in pieces.items() if (found := [p for p in each if p.old != p.new])
    }
    await site_checks.check_pieces(tx, caller, given, changed)
    dated = [] if caller.provider else [code for code in pieces if given[code].edit.valid_from]
    cups_before = await sites.cups_history(tx.conn, dated)
    await sites.put(tx.conn, {code: edits.result(pieces[code]) for code in changed})
    warnings = await _note_moves(tx, changed)
    await site_checks.check_fit(tx, caller, given, changed)
    changes = [
        change
        async for code in paced(changed)
        for change in edits.changes(code, map(confirmation.shown, pieces[code]))
    ]
    if caller.provider is None:
        edited = {code: registration.edit for code, registration in given.items()}
        correction = SiteCorrection(edited, pieces, changed, cups_before)
        for follower in tx.gateway.each(ChangeFollower):
            more_changes, more_warnings = await follower.sites_corrected(tx, correction)
            changes += more_changes
            warnings += more_warnings
        corrected = (
            c for c in changed if any(p.differs_in(*confirmation.TERMS) for p in changed[c])
        )
        if waiting := [code for code in corrected if any(map(_is_unconfirmed, pieces[code]))]:
            warnings.append(Message("registry.unconfirmed", sites=len(waiting), site=waiting[0]))
    elif waiting := [code for code, each in changed.items() if any(map(_is_unconfirmed, each))]:
        warnings.append(Message("registry.await_confirmation", sites=len(waiting)))
    return changes, warnings


async def _note_moves(tx: Transaction, changed: Changed) -> list[Message]:
    """Note who joins and leaves each unit, and warn of the programmes that were sent for others."""
    moves = [
        (code, piece)
        for code, pieces in changed.items()
        for piece in pieces
        if _place(piece.old) != _place(piece.new)
    ]
    for follower in tx.gateway.each(ChangeFollower):
        await follower.sites_moved(tx, moves)
    return [
        Message("registry.programme_outdated", unit=unit, since=madrid(since))
        for unit, since in (await membership.record(tx.conn, moves)).items()
    ]


def _place(site: Fields | None) -> tuple[str, str] | None:
    return (site["unit"], site["cups"][:20]) if site else None


def _is_unconfirmed(piece: Piece) -> bool:
    return bool(piece.new and piece.new["unconfirmed"])
