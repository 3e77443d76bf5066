"""Availability over the stress hours, from a year's mean down to each site's readings."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.downloads import DOCUMENTED, Format, download, download_all
from gateway.api.paging import ByCode
from gateway.api.schemas.capacity import availability as wire
from gateway.api.schemas.fields import Code, Instant, Listing
from gateway.capacity.availability import views
from gateway.core.database.connections import Row

router = APIRouter(tags=["availability"])


@router.get("/availability", response_model=Listing[wire.AvailabilityOut])
async def list_availability(
    gateway: TheGateway, caller: TheCaller, page: ByCode, where: wire.TheFilter
) -> Row:
    """The units that have an award in any of the year's stress hours, by today's data."""
    return page.of(await views.search(gateway, caller, page, where), "unit")


@router.get("/units/{code}/availability", response_model=wire.AvailabilityWithHours)
async def get_availability(
    gateway: TheGateway, caller: TheCaller, code: Code, year: wire.Year = None
) -> Row:
    return await views.of_unit(gateway, caller, code, year)


@router.get("/units/{code}/availability/sites", response_model=Listing[wire.SiteHourOut])
async def list_sites_in_hour(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    code: Code,
    hour: Instant,
    unknown: Annotated[bool, Query(description="Only the sites that are unknown.")] = False,
) -> Row:
    """Each site's energy in the hour that starts at `hour`."""
    found = await views.sites_in_hour(gateway, caller, code, hour, page, unknown=unknown)
    return page.of(found, "site")


@router.get("/exports/availability.{form}", response_class=Response, responses=DOCUMENTED)
async def export_availability(
    gateway: TheGateway, caller: TheCaller, form: Format, where: wire.TheFilter
) -> Response:
    search = partial(views.search, gateway, caller, where=where)
    return await download_all("availability", form, wire.UNITS, search, "unit")


@router.get("/exports/availability-hours.{form}", response_class=Response, responses=DOCUMENTED)
async def export_availability_hours(
    gateway: TheGateway, caller: TheCaller, form: Format, unit: Code, year: wire.Year = None
) -> Response:
    """One unit's stress hours. The workbook adds the year's figures."""
    found = await views.of_unit(gateway, caller, unit, year)
    sheets = [wire.HOURS.sheet_of(found["hours"]), wire.UNITS.sheet_of([found])]
    return await download(f"availability-{unit}-{found['year']}", form, sheets)
