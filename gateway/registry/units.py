"""Registering units, and showing each with what the services say of it."""

from dataclasses import replace
from datetime import datetime

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, madrid
from gateway.registry import dated_records, scope
from gateway.registry.rules import edits
from gateway.registry.rules.edits import Change, Edit, Piece
from gateway.registry.rules.records import Dispatch, UnitKind
from gateway.registry.rules.unit_history import UnitHistory, require_past_kept
from gateway.registry.seams import RegistryRules
from gateway.registry.store import ordered, units, versions
from gateway.registry.store.units import UnitFilter
from gateway.registry.store.versions import Kind

_DEFAULTS = {"dispatch": Dispatch.SITES, "startup_minutes": None, "zone": None}
_REQUIRED = ("provider", "kind", "awards")


async def put(gateway: Gateway, caller: Caller, code: str, edit: Edit, *, dry_run: bool) -> Row:
    caller.require()
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        provider = edit.fields.get("provider")
        if provider and not await versions.existing(tx.conn, Kind.PROVIDER, [provider]):
            raise InvalidError("unknown_provider.of_unit", provider=provider)
        history = await units.history(tx.conn, code)
        pieces = edits.create_or_apply(code, history, edit, tx.now, _DEFAULTS, _REQUIRED)
        for piece in pieces:
            if piece.new and piece.new != piece.old:
                await _check_version(tx, code, piece)
        if any(piece.old and piece.differs_in("awards", "provider") for piece in pieces):
            for service in gateway.each(RegistryRules):
                await service.check_overwrite(tx, code, edit.window(tx.now))
        if history and "awards" in edit.fields and edit.valid_from is None:
            held = units.awards_of(edits.nearest(history, tx.now)["awards"])
            require_past_kept(held, units.awards_of(edit.fields["awards"]), tx.now)
        stored = await dated_records.put(tx, caller, Kind.UNIT, code, edit, pieces)
        at = edits.shown_at(edits.result(pieces), edit, tx.now)
        (view,) = await describe(tx, [stored], at)
    warnings = view["warnings"] + service_warnings(gateway, [view])
    return view | {"warnings": warnings, "dry_run": dry_run}


async def _check_version(tx: Transaction, code: str, piece: Piece) -> None:
    """Refuse a version that a service vetoes, or that hands over a unit under order."""
    unit = units.from_row({"code": code, **(piece.new or {})})
    if unit.startup_minutes is not None and unit.kind is not UnitKind.THERMAL:
        detail = Message("registry.startup_is_thermal")
        raise InvalidError("invalid_request", detail, faults=[Fault(detail, "startup_minutes")])
    if piece.differs_in("awards"):
        for service in tx.gateway.each(RegistryRules):
            await service.check_awards(tx, unit, piece.period)
    if piece.differs_in("provider") and piece.period.end > tx.now:
        pending = Period(max(tx.now, piece.period.start), piece.period.end)
        if order := await ordered.for_another_provider(tx.conn, code, unit.provider, pending):
            order_id, provider, end = order
            raise ConflictError(
                "under_order.unit", code=code, provider=provider, order_id=order_id, end=madrid(end)
            )


async def rewrite(tx: Transaction, history: UnitHistory) -> list[Change]:
    """Replace a unit's versions from the first in `history` on. Hold the planning lock for it."""
    if not history.versions:
        return []
    before = await units.history(tx.conn, history.code)
    after = edits.result(edits.retire(before, history.versions[0][0].start))
    after += [(validity, units.fields_of(unit)) for validity, unit in history.versions]
    await versions.put(tx.conn, Kind.UNIT, {history.code: after})
    return edits.changes(history.code, edits.compare(before, after))


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        at = at or tx.now
        row = (await versions.valid_at(tx.conn, Kind.UNIT, [code], at)).get(code)
        if row is None or caller.provider not in (None, row["provider"]):
            raise scope.not_found("unit", code)
        return (await describe(tx, [row], at))[0]


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, where: UnitFilter
) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        at = at or tx.now
        found = await units.search(tx.conn, page, at, where)
        return await describe(tx, found, at)


async def zones(gateway: Gateway, caller: Caller) -> list[str]:
    """Return the zones that units have now, or will have."""
    caller.require(Role.OPERATOR)
    async with gateway.read() as tx:
        return await units.zones(tx.conn, Period(tx.now, ALWAYS.end))


async def describe(tx: Transaction, rows: list[Row], at: datetime) -> list[Row]:
    """Add to each unit its firm power and its sites at an instant, and what services say of it."""
    members = await units.memberships(tx.conn, [r["code"] for r in rows], at, tx.order_settings)
    views = []
    for row in rows:
        firm_kw, own = units.from_row(row).firm_kw(at), members[row["code"]]
        views.append(row | {"firm_kw": firm_kw, "site_count": own.sites, "members": own})
    for service in tx.gateway.each(RegistryRules):
        views = await service.describe(tx, views, at)
    return views


def service_warnings(gateway: Gateway, views: list[Row]) -> list[Message]:
    """Return the services' warnings about units that `describe` gave."""
    return [each for service in gateway.each(RegistryRules) for each in service.warnings(views)]
