"""An auction's winning bids, and the sites that an aggregator names for each year of an award."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request

from adapters.files.market.awards import read_awards
from adapters.tables.options import ReadOptions
from gateway.api import bodies, parsing
from gateway.api.dependencies import TheCaller, TheGateway, Year
from gateway.api.schemas.capacity import awards as wire
from gateway.api.schemas.fields import Code, Line, Listing
from gateway.capacity.participation import auctions, site_lists
from gateway.capacity.participation.auctions import GivenBid
from gateway.capacity.participation.rules.site_lists import SiteListStatus
from gateway.core.database.connections import Row
from gateway.core.periods import EARLIEST, LATEST

router = APIRouter(tags=["registry"])


_AnyYear = Annotated[int | None, Query(ge=EARLIEST.year, lt=LATEST.year)]


@router.post(
    "/awards", response_model=wire.AwardsStored, openapi_extra=bodies.documented(wire.AwardsIn)
)
async def load_awards(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    sheet: Line | None = None,
    decimal: Line | None = None,
    dry_run: bool = False,
) -> Row:
    """Add winning bids to their units, from JSON or `relevo market auction --out`: all or none."""
    caller.require()
    options = ReadOptions(sheet=sheet, decimal=decimal)
    reader = partial(_read_bids, options)
    given, file = await bodies.json_or_file(request, wire.AwardsIn, reader, options)
    if isinstance(given, wire.AwardsIn):
        items = [GivenBid(each.to_winning_bid(), row) for row, each in enumerate(given.items, 1)]
        said: Row = {"how": {}, "dry_run": dry_run or given.dry_run}
    else:
        items, said = given[0], given[1] | {"dry_run": dry_run}
    return said | await auctions.load_awards(gateway, caller, items, file, dry_run=said["dry_run"])


def _read_bids(options: ReadOptions, content: bytes) -> tuple[list[GivenBid], Row]:
    rows, findings = read_awards(content, options)
    bids = parsing.validated(wire.WinningBidIn, rows)
    items = [GivenBid(bid.to_winning_bid(), line=line) for line, bid in bids]
    return items, {"how": findings.how, "warnings": findings.warnings}


@router.get("/site-lists", response_model=Listing[wire.ServiceYearOut])
async def list_site_lists(
    gateway: TheGateway,
    caller: TheCaller,
    year: _AnyYear = None,
    status: SiteListStatus | None = None,
) -> Row:
    """Each aggregation's deadlines. `status=missed` gives the power to be auctioned again."""
    return {"items": await site_lists.search(gateway, caller, year, status), "next": None}


@router.get("/units/{code}/site-lists", response_model=Listing[wire.SiteListOut])
async def get_site_lists(
    gateway: TheGateway, caller: TheCaller, code: Code, year: _AnyYear = None
) -> Row:
    return {"items": await site_lists.of_unit(gateway, caller, code, year), "next": None}


@router.post("/units/{code}/site-lists/{year}", response_model=wire.SiteListStored)
async def name_sites(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    year: Year,
    body: wire.SiteListIn | None = None,
) -> Row:
    """Name the sites registered in the unit for that year, in place of any named before."""
    body = body or wire.SiteListIn()
    return await site_lists.name(gateway, caller, code, year, body.received_on, body.reason)
