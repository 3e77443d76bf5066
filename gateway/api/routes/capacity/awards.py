"""Loading an auction's result."""

from functools import partial

from fastapi import APIRouter, Request

from adapters.files.market.awards import read_awards
from adapters.tables.options import ReadOptions
from gateway.api import bodies, parsing
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.schemas.capacity.awards import AwardsIn, AwardsStored, WinningBidIn
from gateway.api.schemas.fields import Line
from gateway.capacity.participation import awards
from gateway.capacity.participation.awards import GivenBid
from gateway.core.database.connections import Row

router = APIRouter(tags=["registry"])


@router.post("/awards", response_model=AwardsStored, openapi_extra=bodies.documented(AwardsIn))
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
    given, file = await bodies.json_or_file(request, AwardsIn, partial(_read, options), options)
    if isinstance(given, AwardsIn):
        items = [GivenBid(each.to_winning_bid(), row) for row, each in enumerate(given.items, 1)]
        said: Row = {"how": {}, "dry_run": dry_run or given.dry_run}
    else:
        items, said = given[0], given[1] | {"dry_run": dry_run}
    return said | await awards.load(gateway, caller, items, file, dry_run=said["dry_run"])


def _read(options: ReadOptions, content: bytes) -> tuple[list[GivenBid], Row]:
    rows, findings = read_awards(content, options)
    items = [GivenBid(m.to_winning_bid(), line=n) for n, m in parsing.validated(WinningBidIn, rows)]
    return items, {"how": findings.how, "warnings": findings.warnings}
