"""Naming an aggregation's sites for a year, and finding the years for which that was missed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from gateway.capacity.participation.rules import site_lists as rules
from gateway.capacity.participation.rules.site_lists import ServiceYear, SiteListStatus
from gateway.capacity.participation.store import exits, site_lists
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.database.queries import attributes
from gateway.core.errors import ConflictError, NotFoundError
from gateway.core.periods import ALWAYS, Period, madrid_year
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.registry.rules.records import UnitKind, why_not_carried
from gateway.registry.store import unit_history, units


@dataclass(frozen=True, slots=True)
class _UnitYear:
    unit: str
    provider: str  # who holds it now
    service: ServiceYear
    status: SiteListStatus
    received_on: date | None

    def view(self) -> Row:
        own = attributes(self, "unit", "provider", "status", "received_on")
        return own | attributes(self.service, "year", "firm_kw", "name_by")


async def missed(
    tx: Transaction, window: Period, codes: Sequence[str] | None = None
) -> dict[str, list[Period]]:
    """Return when each unit counts as unavailable, in the years that `window` touches."""
    periods: dict[str, list[Period]] = defaultdict(list)
    for entry in await _unit_years(tx, window, codes):
        if entry.status is SiteListStatus.MISSED:
            periods[entry.unit] += entry.service.periods
    return dict(periods)


async def search(
    gateway: Gateway, caller: Caller, year: int | None, status: SiteListStatus | None
) -> list[Row]:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        found = await _visible(tx, caller, year, None)
    return [entry.view() for entry in found if status in (None, entry.status)]


async def of_unit(gateway: Gateway, caller: Caller, code: str, year: int | None) -> list[Row]:
    """Return a unit's years, each with the sites named and those that have joined since."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_unit(tx, caller, code)
        return [await _with_sites(tx, entry) for entry in await _visible(tx, caller, year, [code])]


async def name(
    gateway: Gateway,
    caller: Caller,
    code: str,
    year: int,
    received_on: date | None,
    reason: str | None,
) -> Row:
    """Name the sites that the registry has in the unit for that year. Only staff give a day."""
    caller.require(Role.OPERATOR, *(() if received_on else (Role.PROVIDER,)))
    async with gateway.write(Lock.PLANNING) as tx:
        await scope.require_unit(tx, caller, code)
        if not (found := await _visible(tx, caller, year, [code])):
            raise NotFoundError("no_site_list_due", code=code, year=year)
        service, day = found[0].service, received_on or madrid_day(tx.now)
        rules.require_in_time(service, day, tx.now)
        if not (cups := await site_lists.registered_cups(tx.conn, code, service.span)):
            raise ConflictError("no_sites", code=code, year=year)
        list_id = await site_lists.add(tx.conn, code, year, day, cups)
        details = {"id": list_id, "year": year, "sites": len(cups), "received_on": day}
        await tx.audit(caller, "site_list.name", f"unit:{code}", reason=reason, **details)
        settings = tx.order_settings
        members = await units.memberships(tx.conn, [code], service.span.start, settings)
        short = why_not_carried(UnitKind.AGGREGATION, service.firm_kw, members[code], settings)
        (entry,) = await _visible(tx, caller, year, [code])
        return await _with_sites(tx, entry) | {"warnings": list(short.values())}


async def _unit_years(
    tx: Transaction, window: Period, codes: Sequence[str] | None
) -> list[_UnitYear]:
    """Return the years that need a list, by unit and year."""
    if not (obliged := await site_lists.obliged_units(tx.conn, codes)):
        return []
    received, so_far = await site_lists.received(tx.conn, obliged), Period(ALWAYS.start, tx.now)
    lifted = await exits.lifted(tx.conn, obliged)
    entries = []
    for code, history in (await unit_history.during(tx.conn, ALWAYS, obliged)).items():
        for plain in rules.service_years(history, window):
            service, day = replace(plain, lifted=lifted[code]), received.get((code, plain.year))
            status = service.status(tx.now, is_named=bool(day))
            entries.append(_UnitYear(code, history.holder(so_far), service, status, day))
    return entries


async def _visible(
    tx: Transaction, caller: Caller, year: int | None, codes: list[str] | None
) -> list[_UnitYear]:
    """Return what a caller may see: for a provider, its units' years that have not ended.

    A past year may be another holder's.
    """
    found = await _unit_years(tx, madrid_year(year) if year else ALWAYS, codes)
    if caller.provider is None:
        return found
    held = await units.held_by(tx.conn, caller.provider, tx.now)
    return [entry for entry in found if entry.unit in held and entry.service.span.end > tx.now]


async def _with_sites(tx: Transaction, entry: _UnitYear) -> Row:
    named = await site_lists.named_cups(tx.conn, entry.unit, entry.service.year)
    held = await site_lists.registered_cups(tx.conn, entry.unit, entry.service.span)
    return entry.view() | {"cups": named, "unnamed_cups": sorted({*held} - {*named})}
