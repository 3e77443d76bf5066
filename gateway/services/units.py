"""Registering units, and saying whether each is eligible."""

from dataclasses import replace
from datetime import datetime

from gateway.rules.access import Caller
from gateway.rules.errors import InvalidError
from gateway.rules.parameters import Parameters
from gateway.rules.registry import Unit, ineligibilities
from gateway.services import scope
from gateway.services.context import Gateway, Transaction
from gateway.services.dating import Dates, dated, shown_at
from gateway.store import units, versions
from gateway.store.database import Lock, Page, Row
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
        version = dated(units.to_row(unit), validity)
        await versions.put(tx.conn, Kind.UNIT, [version])
        await tx.audit(caller, "unit.put", f"unit:{unit.code}", **version)

        at = shown_at(validity, tx.now)
        stored = await versions.valid_at(tx.conn, Kind.UNIT, [unit.code], at)
        (view,) = await describe(tx, list(stored.values()), at, gateway.parameters)
    return view | {"warnings": dates.warnings(is_new=is_new) + ineligibility_warnings([view])}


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
    members = await units.memberships(tx.conn, [row["code"] for row in rows], at)
    views = []
    for row in rows:
        unit = units.from_row(row)
        reasons = ineligibilities(unit.kind, unit.firm_kw(at), members[unit.code], parameters)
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
        f"Unit {view['code']} is not eligible now. {' '.join(view['ineligible_reasons'])}"
        for view in views
        if not view["eligible"]
    ]
