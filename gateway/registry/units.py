"""Registering units, and saying whether each is eligible."""

from dataclasses import replace
from datetime import datetime

from gateway.capacity.participation import site_lists
from gateway.capacity.participation.rules.exits import require_new_awards
from gateway.capacity.participation.rules.site_lists import UNNAMED
from gateway.capacity.participation.rules.transfers import MoveStatus
from gateway.capacity.participation.store import auctions, exits, transfers
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.participation.store.transfers import MoveFilter
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, Fault, InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, madrid
from gateway.core.settlement_settings import SettlementSettings
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import dated_records, scope
from gateway.registry.rules import edits
from gateway.registry.rules.awards import require_past_kept
from gateway.registry.rules.edits import Change, Edit, Piece
from gateway.registry.rules.records import Dispatch, Ineligibility, UnitKind, ineligibilities
from gateway.registry.rules.unit_history import UnitHistory
from gateway.registry.store import units, versions
from gateway.registry.store.units import UnitFilter
from gateway.registry.store.versions import Kind

_DEFAULTS = {"dispatch": Dispatch.SITES, "startup_minutes": None}
_REQUIRED = ("provider", "kind", "awards")


async def put(gateway: Gateway, caller: Caller, code: str, edit: Edit, *, dry_run: bool) -> Row:
    caller.require()
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        provider = edit.fields.get("provider")
        if provider and not await versions.existing(tx.conn, Kind.PROVIDER, [provider]):
            raise InvalidError(
                "unknown_provider", f"provider: there is no provider {provider}. Register it first."
            )
        history = await units.history(tx.conn, code)
        pieces = dated_records.pieces(code, history, edit, tx.now, _DEFAULTS, _REQUIRED)
        for piece in pieces:
            if piece.new and piece.new != piece.old:
                await _require_sound(tx, code, piece, gateway.settlement_settings)
        if any(piece.old and piece.differs_in("awards", "provider") for piece in pieces):
            await _require_requests_kept(tx, code, edit.window(tx.now))
        if history and "awards" in edit.fields and edit.valid_from is None:
            held = units.awards_of(edits.nearest(history, tx.now)["awards"])
            require_past_kept(held, units.awards_of(edit.fields["awards"]), tx.now)
        stored = await dated_records.put(tx, caller, Kind.UNIT, code, edit, pieces)
        at = edits.shown_at(edits.result(pieces), edit, tx.now)
        (view,) = await describe(tx, [stored], at, gateway.order_settings)
    warnings = view["warnings"] + ineligibility_warnings([view])
    return view | {"warnings": warnings, "dry_run": dry_run}


async def _require_sound(
    tx: Transaction, code: str, piece: Piece, terms: SettlementSettings
) -> None:
    """A new version must not undo an exit, or hand over a unit that is under order."""
    unit = units.from_row({"code": code, **(piece.new or {})})
    if unit.startup_minutes is not None and unit.kind is not UnitKind.THERMAL:
        detail = "startup_minutes is for thermal units; leave it out, or clear it with null."
        raise InvalidError("invalid_request", detail, faults=[Fault(detail, "startup_minutes")])
    if piece.differs_in("awards"):
        for left in await exits.search(tx.conn, ExitFilter(code)):
            require_new_awards(
                left, unit.awards, piece.period, await auctions.search(tx.conn), terms
            )
    if piece.differs_in("provider") and piece.period.end > tx.now:
        pending = Period(max(tx.now, piece.period.start), piece.period.end)
        for order in await orders.search(
            tx.conn, OrderFilter(pending, unit=code, status=Status.ISSUED)
        ):
            if order.provider != unit.provider:
                raise ConflictError(
                    "under_order",
                    f"provider: {code} is under {order.provider}'s order {order.id}. Give a "
                    f"valid_from no earlier than its end, {madrid(order.period.end)}.",
                )


async def _require_requests_kept(tx: Transaction, code: str, window: Period) -> None:
    """An edit must not wipe out one side of a transfer or a cession."""
    approved = MoveFilter(unit=code, status=MoveStatus.APPROVED)
    for move in await transfers.search(tx.conn, approved, tx.now):
        if window.start < move.effective_at < window.end:
            when = madrid(move.effective_at)
            raise ConflictError(
                "crosses_approved_request",
                f"valid_to: this would overwrite the {move}, which changes {code} on {when}. "
                f"Give that as valid_to, and send any change after it with that as valid_from.",
            )


async def rewrite(tx: Transaction, history: UnitHistory) -> list[Change]:
    """Store a unit's versions from the first of these on. The caller holds the planning lock."""
    if not history.versions:
        return []
    before = await units.history(tx.conn, history.code)
    after = edits.result(edits.retire(before, history.versions[0][0].start))
    after += [(validity, units.fields_of(unit)) for validity, unit in history.versions]
    await versions.put(tx.conn, Kind.UNIT, {history.code: after})
    return edits.changes(history.code, edits.compare(before, after))


shown_awards = units.award_rows


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        at = at or tx.now
        row = (await versions.valid_at(tx.conn, Kind.UNIT, [code], at)).get(code)
        if row is None or caller.provider not in (None, row["provider"]):
            raise scope.not_found("unit", code)
        return (await describe(tx, [row], at, gateway.order_settings))[0]


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, where: UnitFilter
) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        at = at or tx.now
        found = await units.search(tx.conn, page, at, where)
        return await describe(tx, found, at, gateway.order_settings)


async def describe(
    tx: Transaction, rows: list[Row], at: datetime, parameters: OrderSettings
) -> list[Row]:
    """Add each unit's firm power and eligibility at an instant."""
    codes = [row["code"] for row in rows]
    members = await units.memberships(tx.conn, codes, at, parameters)
    gone = await exits.latest(tx.conn, codes, at)
    unnamed = await site_lists.missed(tx, Period(at, at + at.resolution), codes)
    views = []
    for row in rows:
        unit = units.from_row(row)
        found = ineligibilities(unit.kind, unit.firm_kw(at), members[unit.code], parameters)
        reasons: dict[str, str] = dict(found.items())
        if unit.code in unnamed:
            reasons = {Ineligibility.SITES_UNNAMED: UNNAMED} | reasons
        left = gone.get(unit.code)
        if left and left.keeps_out(unit.awards):
            del reasons[Ineligibility.NO_AWARD]
            reasons = {left.kind: left.detail} | reasons
        views.append(
            row
            | {
                "firm_kw": unit.firm_kw(at),
                "site_count": members[unit.code].sites,
                "eligible": not reasons,
                "ineligible_reasons": list(reasons.values()),
                "ineligibilities": list(reasons),
                "members": members[unit.code],
            }
        )
    return views


def ineligibility_warnings(views: list[Row]) -> list[str]:
    return [
        f"Unit {view['code']} is not eligible for capacity orders now. "
        + " ".join(view["ineligible_reasons"])
        for view in views
        if not view["eligible"]
    ]
