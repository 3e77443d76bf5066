"""Registering units, and saying whether each is eligible."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from gateway.rules.access import Caller
from gateway.rules.errors import ConflictError, InvalidError
from gateway.rules.exits import require_new_awards
from gateway.rules.moves import MoveStatus
from gateway.rules.parameters import Parameters
from gateway.rules.periods import Period, madrid
from gateway.rules.registry import Award, Ineligibility, Unit, ineligibilities
from gateway.rules.terms import Terms
from gateway.rules.unit_history import UnitHistory
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.services.dating import Dates, dated, shown_at
from gateway.store import auctions, exits, moves, units, versions
from gateway.store.database import Lock, Page, Row
from gateway.store.exits import ExitFilter
from gateway.store.moves import MoveFilter
from gateway.store.units import UnitFilter
from gateway.store.versions import Kind


async def put(gateway: Gateway, caller: Caller, unit: Unit, dates: Dates) -> Row:
    caller.require()
    async with gateway.write(Lock.PLANNING) as tx:
        if not await versions.existing(tx.conn, Kind.PROVIDER, [unit.provider]):
            raise InvalidError(
                "unknown_provider",
                f"provider: there is no provider {unit.provider}. Register it first.",
            )
        is_new = not await versions.existing(tx.conn, Kind.UNIT, [unit.code])
        validity = dates.validity(tx.now, is_new=is_new)
        if not is_new:
            await _require_standing_kept(tx, unit, validity, gateway.terms)
        version = dated(units.to_row(unit), validity)
        await versions.put(tx.conn, Kind.UNIT, [version])
        await tx.audit(caller, "unit.put", f"unit:{unit.code}", **version)

        at = shown_at(validity, tx.now)
        stored = await versions.valid_at(tx.conn, Kind.UNIT, [unit.code], at)
        (view,) = await describe(tx, list(stored.values()), at, gateway.parameters)
    return view | {"warnings": dates.warnings(is_new=is_new) + ineligibility_warnings([view])}


async def _require_standing_kept(
    tx: Transaction, unit: Unit, validity: Period, terms: Terms
) -> None:
    """A new version must not undo an exit, or wipe out one side of a transfer or a cession."""
    for left in await exits.search(tx.conn, ExitFilter(unit.code)):
        require_new_awards(left, unit.awards, validity, await auctions.search(tx.conn), terms)
    approved = MoveFilter(unit=unit.code, status=MoveStatus.APPROVED)
    for move in await moves.search(tx.conn, approved, tx.now):
        if validity.start < move.effective_at < validity.end:
            when = madrid(move.effective_at)
            raise ConflictError(
                "crosses_approved_request",
                f"valid_to: this would overwrite the {move}, which changes {unit.code} on {when}. "
                f"Give that as valid_to, and send any change after it with that as valid_from.",
            )


async def rewrite(tx: Transaction, history: UnitHistory) -> None:
    """Store a unit's versions from the first of these on. The caller holds the planning lock."""
    rows = [dated(units.to_row(unit), validity) for validity, unit in history.versions]
    await versions.rewrite(tx.conn, Kind.UNIT, rows)


def shown_awards(awards: Iterable[Award]) -> list[Row]:
    return [
        {
            "firm_kw": award.firm_kw,
            "price_eur_per_mw_year": award.price_eur_per_mw_year,
            "start": award.period.start,
            "end": award.period.end,
        }
        for award in awards
    ]


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        at = at or tx.now
        row = (await versions.valid_at(tx.conn, Kind.UNIT, [code], at)).get(code)
        if row is None or caller.provider not in (None, row["provider"]):
            raise scope.not_found("unit", code)
        return (await describe(tx, [row], at, gateway.parameters))[0]


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, where: UnitFilter
) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.read() as tx:
        at = at or tx.now
        found = await units.search(tx.conn, page, at, where)
        return await describe(tx, found, at, gateway.parameters)


async def describe(
    tx: Transaction, rows: list[Row], at: datetime, parameters: Parameters
) -> list[Row]:
    """Add each unit's firm power and eligibility at an instant."""
    codes = [row["code"] for row in rows]
    members = await units.memberships(tx.conn, codes, at)
    gone = await exits.latest(tx.conn, codes, at)
    views = []
    for row in rows:
        unit = units.from_row(row)
        found = ineligibilities(unit.kind, unit.firm_kw(at), members[unit.code], parameters)
        reasons: dict[str, str] = dict(found.items())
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
