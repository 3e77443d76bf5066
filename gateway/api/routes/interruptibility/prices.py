"""What interruptions are paid by: hourly prices, and each option's factor k."""

from functools import partial

from fastapi import APIRouter, Request

from adapters.files.prices import read_prices
from gateway.api import bodies
from gateway.api.bodies import FileOptions
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ById, ByTime, Window
from gateway.api.schemas.fields import Listing
from gateway.api.schemas.interruptibility import prices as wire
from gateway.core.database.connections import Row
from gateway.interruptibility.settlement import prices
from gateway.interruptibility.settlement.rules.prices import PriceKind

router = APIRouter(tags=["interruptibility"])


@router.post("/option-factors", status_code=201, response_model=wire.OptionFactorsStored)
async def add_option_factors(
    gateway: TheGateway, caller: TheCaller, body: wire.OptionFactorsIn
) -> Row:
    """Give ka, kb or kc for a delivery period. The last given holds."""
    return await prices.add_factors(gateway, caller, body.period, body.k)


@router.get("/option-factors", response_model=Listing[wire.OptionFactorOut])
async def list_option_factors(gateway: TheGateway, page: ById, window: Window) -> Row:
    return page.of(await prices.search_factors(gateway, page, window), "id")


@router.post(
    "/prices/{kind}",
    status_code=201,
    response_model=wire.PricesStored,
    openapi_extra=bodies.documented(wire.PricesIn),
)
async def load_prices(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    kind: PriceKind,
    options: FileOptions,
    dry_run: bool = False,
    again: bool = False,
) -> Row:
    """Load hourly prices from JSON or a table. The last given for an hour holds."""
    prices.require_loader(caller)  # before taking in a large body
    reader = partial(read_prices, options=options, day_ahead=kind is PriceKind.DAY_AHEAD)
    given, file = await bodies.json_or_file(request, wire.PricesIn, reader, options)
    if isinstance(given, wire.PricesIn):
        priced, warnings = [(each.period, each.eur_per_mwh) for each in given.periods], []
    else:
        priced, warnings = given.periods, given.warnings
    loaded = await prices.add_prices(
        gateway, caller, kind, priced, file, dry_run=dry_run, again=again
    )
    return loaded | {"warnings": warnings + loaded["warnings"], "dry_run": dry_run}


@router.get("/prices/{kind}", response_model=Listing[wire.PriceOut])
async def list_prices(gateway: TheGateway, kind: PriceKind, page: ByTime, window: Window) -> Row:
    return page.of(await prices.search_prices(gateway, kind, page, window), "start")
