"""The sites that aggregators name for each year of an award from a main auction."""

from typing import Annotated

from fastapi import APIRouter, Path, Query

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.schemas.capacity.site_lists import (
    ServiceYearOut,
    SiteListIn,
    SiteListOut,
    SiteListStored,
)
from gateway.api.schemas.fields import Code, Listing
from gateway.capacity.participation import site_lists
from gateway.capacity.participation.rules.site_lists import SiteListStatus
from gateway.core.database.connections import Row
from gateway.core.periods import EARLIEST, LATEST

router = APIRouter(tags=["registry"])

AnyYear = Annotated[int | None, Query(ge=EARLIEST.year, lt=LATEST.year)]


@router.get("/site-lists", response_model=Listing[ServiceYearOut])
async def list_site_lists(
    gateway: TheGateway,
    caller: TheCaller,
    year: AnyYear = None,
    status: SiteListStatus | None = None,
) -> Row:
    """Each aggregation's deadlines. `status=missed` gives the power to be auctioned again."""
    return {"items": await site_lists.search(gateway, caller, year, status), "next": None}


@router.get("/units/{code}/site-lists", response_model=Listing[SiteListOut])
async def get_site_lists(
    gateway: TheGateway, caller: TheCaller, code: Code, year: AnyYear = None
) -> Row:
    return {"items": await site_lists.of_unit(gateway, caller, code, year), "next": None}


@router.post("/units/{code}/site-lists/{year}", response_model=SiteListStored)
async def name_sites(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    year: Annotated[int, Path(ge=EARLIEST.year, lt=LATEST.year)],
    body: SiteListIn | None = None,
) -> Row:
    """Name the sites registered in the unit for that year, in place of any named before."""
    body = body or SiteListIn()
    return await site_lists.name(gateway, caller, code, year, body.received_on, body.reason)
