"""Providers, units and sites."""

import asyncio
from collections.abc import Mapping
from functools import partial

from fastapi import APIRouter, Request, Response

from adapters.files.sites import SitesFile, read_sites
from adapters.tables.findings import How
from adapters.tables.options import ReadOptions
from gateway.api import bodies, parsing
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByCode
from gateway.api.schemas import registry as wire
from gateway.api.schemas.fields import Code, Instant, Line, Listing
from gateway.core.database.connections import Row
from gateway.core.pacing import paced
from gateway.orders import site_confirmations
from gateway.registry import providers, sites, units
from gateway.registry.rules.records import UnitKind
from gateway.registry.site_checks import Registration
from gateway.registry.store.sites import SiteFilter
from gateway.registry.store.units import UnitFilter

router = APIRouter(tags=["registry"])


@router.put("/providers/{code}", response_model=wire.ProviderStored)
async def put_provider(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.ProviderIn, dry_run: bool = False
) -> Row:
    return await providers.put(gateway, caller, code, body.to_edit(), dry_run=dry_run)


@router.get("/providers/{code}", response_model=wire.ProviderOut)
async def get_provider(
    gateway: TheGateway, caller: TheCaller, code: Code, at: Instant | None = None
) -> Row:
    return await providers.get(gateway, caller, code, at)


@router.get("/providers", response_model=Listing[wire.ProviderOut])
async def list_providers(
    gateway: TheGateway, caller: TheCaller, page: ByCode, at: Instant | None = None
) -> Row:
    return page.of(await providers.search(gateway, caller, page, at), "code")


@router.put("/units/{code}", response_model=wire.UnitStored)
async def put_unit(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.UnitIn, dry_run: bool = False
) -> Row:
    return await units.put(gateway, caller, code, body.to_edit(), dry_run=dry_run)


@router.get("/units/{code}", response_model=wire.UnitOut)
async def get_unit(
    gateway: TheGateway, caller: TheCaller, code: Code, at: Instant | None = None
) -> Row:
    return await units.get(gateway, caller, code, at)


@router.get("/units", response_model=Listing[wire.UnitOut])
async def list_units(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    at: Instant | None = None,
    provider: Code | None = None,
    kind: UnitKind | None = None,
    search: Line | None = None,
) -> Row:
    where = UnitFilter(provider, kind, search)
    return page.of(await units.search(gateway, caller, page, at, where), "code")


@router.put("/sites/{code}", response_model=wire.SiteStored)
async def put_site(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.SiteIn, dry_run: bool = False
) -> Row:
    return await sites.put(gateway, caller, Registration(code, body.to_edit()), dry_run=dry_run)


@router.post(
    "/sites", response_model=wire.SitesStored, openapi_extra=bodies.documented(wire.SitesIn)
)
async def put_sites(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    sheet: Line | None = None,
    decimal: Line | None = None,
    dry_run: bool = False,
) -> Row:
    """Register or change many sites, from JSON or a file: all of them or none."""
    options = ReadOptions(sheet=sheet, decimal=decimal)
    reader = partial(read_sites, options=options)
    given, file = await bodies.json_or_file(request, wire.SitesIn, reader, options)
    how: How = {}
    if isinstance(given, wire.SitesIn):
        dry_run |= given.dry_run
        numbered = paced(enumerate(given.items, 1))
        items = [Registration(item.code, item.to_edit(), row) async for row, item in numbered]
    else:
        polled = [row.get("code", "") for _, row in given.rows if row.get("modbus")]
        devices = await sites.devices(gateway, caller, polled)
        items, how = await asyncio.to_thread(_registrations, given, devices), given.how
    return await sites.put_many(gateway, caller, items, file, dry_run=dry_run) | {"how": how}


@router.post("/sites/confirm", response_model=wire.Confirmed)
async def confirm_sites(
    gateway: TheGateway, caller: TheCaller, body: wire.ConfirmationIn, dry_run: bool = False
) -> Row:
    """Confirm the unit, CUPS, tariff and powers that a provider gave."""
    return await site_confirmations.confirm(
        gateway, caller, body.sites, body.unit, body.keys, dry_run=dry_run or body.dry_run
    )


@router.get("/unconfirmed-sites", response_model=Listing[wire.UnconfirmedSiteOut])
async def list_unconfirmed_sites(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    provider: Code | None = None,
    unit: Code | None = None,
    site: Code | None = None,
) -> Row:
    """All that staff have yet to confirm: past and scheduled terms, and orders' too."""
    where = SiteFilter(provider, unit, code=site)
    return page.of(await site_confirmations.search(gateway, caller, page, where), "code")


@router.delete(
    "/sites/{code}", response_model=wire.Changed, responses={204: {"description": "Retired."}}
)
async def retire_site(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    valid_from: Instant | None = None,
    dry_run: bool = False,
) -> Row | Response:
    """End a site's membership, by default now. A warning or a dry run gives a body."""
    retired = await sites.retire(gateway, caller, code, valid_from, dry_run=dry_run)
    return retired if dry_run or retired["warnings"] else Response(status_code=204)


@router.get("/sites/{code}", response_model=wire.SiteOut)
async def get_site(
    gateway: TheGateway, caller: TheCaller, code: Code, at: Instant | None = None
) -> Row:
    return await sites.get(gateway, caller, code, at)


@router.get("/sites", response_model=Listing[wire.SiteOut])
async def list_sites(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    at: Instant | None = None,
    provider: Code | None = None,
    unit: Code | None = None,
    cups: Line | None = None,
    search: Line | None = None,
    confirmed: bool | None = None,
) -> Row:
    where = SiteFilter(provider, unit, cups, search=search, confirmed=confirmed)
    return page.of(await sites.search(gateway, caller, page, at, where), "code")


def _registrations(file: SitesFile, devices: Mapping[str, Row]) -> list[Registration]:
    rows = parsing.validated(wire.SiteRowIn, file.over(devices))
    return [Registration(site.code, site.to_edit(), line=line) for line, site in rows]
