"""Units and their providers."""

from datetime import timedelta

from fastapi import Response

from dashboards.console.listing import ByCode
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.activations import orders
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Code, Line
from gateway.capacity.participation import exits, site_lists
from gateway.capacity.participation.rules.site_lists import SiteListStatus
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.core.periods import ALWAYS, Period
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.orders.store.orders import OrderFilter
from gateway.registry import dated_records, providers, sites, units
from gateway.registry.rules.records import UnitKind
from gateway.registry.store.sites import SiteFilter
from gateway.registry.store.units import UnitFilter, from_row
from gateway.registry.store.versions import Kind
from gateway.schedules import programmes, unavailabilities

router = page_router()

MENU = (MenuEntry(210, "/units", "Units"),)

_FIRST = Pager(limit=10)
_LATEST = Pager(limit=10, newest_first=True)
_UNAVAILABILITIES = Pager(limit=200, newest_first=True)
_CONTRACTS_SINCE = timedelta(days=30)


@router.get("/units")
async def unit_list(
    visit: TheVisit,
    page: ByCode,
    search: Line | None = None,
    provider: Code | None = None,
    kind: UnitKind | None = None,
) -> Response:
    where = UnitFilter(provider, kind, search and search.strip())
    found = await units.search(visit.gateway, visit.caller, page, None, where)
    return visit.page("fleet/units.html", units=page.of(found, "code"), where=where)


@router.get("/units/{code}")
async def unit_page(visit: TheVisit, code: Code) -> Response:
    asking = (visit.gateway, visit.caller)
    at = await dated_records.shown_at(visit.gateway, Kind.UNIT, code)
    unit = await units.get(*asking, code, at)
    recent = Period(min(at, visit.now) - _CONTRACTS_SINCE, ALWAYS.end)
    declared = await unavailabilities.search(*asking, code, _UNAVAILABILITIES, ALWAYS)
    return visit.page(
        "fleet/unit.html",
        unit=unit,
        exits=await exits.search(*asking, _LATEST, ExitFilter(code)),
        awards=sorted(from_row(unit).awards, key=lambda award: award.period),
        contracts=await contracts.search(*asking, _FIRST, ContractFilter(recent, units=[code])),
        site_lists=await site_lists.of_unit(*asking, code, None),
        sites=_FIRST.of(await sites.search(*asking, _FIRST, at, SiteFilter(unit=code)), "code"),
        programmes=_LATEST.of(await programmes.summaries(*asking, code, _LATEST), "id"),
        unavailabilities=_UNAVAILABILITIES.of(declared, "id"),
        orders=_LATEST.of(await orders.search(*asking, _LATEST, OrderFilter(unit=code)), "id"),
    )


@router.get("/site-lists")
async def power_to_auction_again(visit: TheVisit) -> Response:
    missed = await site_lists.search(visit.gateway, visit.caller, None, SiteListStatus.MISSED)
    return visit.page("fleet/site_lists.html", missed=missed)


@router.get("/providers/{code}")
async def provider_page(visit: TheVisit, code: Code, page: ByCode) -> Response:
    at = await dated_records.shown_at(visit.gateway, Kind.PROVIDER, code)
    provider = await providers.get(visit.gateway, visit.caller, code, at)
    found = await units.search(visit.gateway, visit.caller, page, None, UnitFilter(code))
    return visit.page("fleet/provider.html", provider=provider, units=page.of(found, "code"))
