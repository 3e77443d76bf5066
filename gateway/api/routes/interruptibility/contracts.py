"""Interruptibility contracts, their associated generation, and exclusions from the service."""

from functools import partial

from fastapi import APIRouter, Request, Response

from adapters.files.generation import read_generation
from adapters.files.programme import read_programme
from gateway.api import bodies
from gateway.api.answers import encoder
from gateway.api.bodies import FileOptions
from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import SERIES_AT_ONCE, ByCode, ById, Window
from gateway.api.schemas.fields import Code, Line, Listing
from gateway.api.schemas.interruptibility import contracts as wire
from gateway.api.schemas.planning import ProgrammeIn
from gateway.core.database.connections import Row
from gateway.interruptibility.contracts import contracts, exclusions
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.settlement import guarantees
from gateway.interruptibility.settlement.rules.conduct import InformationBreach
from gateway.interruptibility.verification import generation
from gateway.interruptibility.verification.rules.associated_generation import SeriesKind

router = APIRouter(tags=["interruptibility"])


@router.put("/contracts/{code}", response_model=wire.ContractStored)
async def put_contract(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.ContractIn
) -> Row:
    """Register a supply point's blocks for one delivery period, or correct them."""
    return await contracts.put(gateway, caller, body.to_contract(code))


@router.delete("/contracts/{code}", response_model=wire.ContractOut)
async def remove_contract(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """Remove one that was registered by mistake, before anything rests on it."""
    return await contracts.remove(gateway, caller, code)


@router.get("/contracts/{code}", response_model=wire.ContractOut)
async def get_contract(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    return await contracts.get(gateway, caller, code)


@router.get("/contracts", response_model=Listing[wire.ContractOut])
async def list_contracts(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    window: Window,
    unit: Code | None = None,
    provider: Code | None = None,
) -> Row:
    where = ContractFilter(window, units=[unit] if unit else None, provider=provider)
    return page.of(await contracts.search(gateway, caller, page, where), "code")


@router.get("/exclusions", response_model=Listing[wire.ExclusionOut])
async def list_exclusions(
    gateway: TheGateway,
    caller: TheCaller,
    window: Window,
    contract: Code | None = None,
    provider: Code | None = None,
) -> Row:
    """By today's data, of the contracts whose delivery period touches the window."""
    where = ContractFilter(window, contract, provider=provider)
    return {"items": await exclusions.search(gateway, caller, where), "next": None}


@router.post(
    "/contracts/{code}/information-breach",
    status_code=201,
    response_model=wire.InformationBreachOut,
)
async def record_information_breach(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.InformationBreachIn
) -> InformationBreach:
    """Exclude it for repeatedly failing to give information. All its pay is taken back."""
    return await exclusions.record_breach(gateway, caller, code, body.at, body.reason)


@router.post("/contracts/{code}/information-breach/withdraw", status_code=204)
async def withdraw_information_breach(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.BreachWithdrawalIn
) -> None:
    await exclusions.withdraw_breach(gateway, caller, code, body.reason)


@router.post("/contracts/{code}/guarantee-opt-out", response_model=wire.OptOutOut)
async def opt_out_of_earlier_months(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """Have its guarantees judged on this delivery period alone. Ask in its first two months."""
    return await guarantees.opt_out(gateway, caller, code)


@router.post(
    "/contracts/{code}/generation/{kind}",
    status_code=201,
    response_model=wire.GenerationSeriesStored,
    openapi_extra=bodies.documented(ProgrammeIn),
)
async def send_generation(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    kind: SeriesKind,
    request: Request,
    options: FileOptions,
    series: Line | None = None,
    again: bool = False,
) -> Row:
    """Net generation in whole hours: the provider's programme, or the fiscal readings."""
    read = read_generation if kind is SeriesKind.READINGS else read_programme
    given, file = await bodies.programme(request, options, series, code, read)
    stored = await generation.receive(gateway, caller, code, kind, given.periods, file, again=again)
    return stored | {"warnings": given.warnings + stored["warnings"], "how": given.how}


@router.get("/contracts/{code}/generation/{kind}", response_model=Listing[wire.GenerationSeriesOut])
async def list_generation(
    gateway: TheGateway, caller: TheCaller, code: Code, kind: SeriesKind, page: ById, window: Window
) -> Response:
    """All that was received, in order, each with its periods in the window."""
    search = partial(generation.search, gateway, caller, code, kind, window=window)
    return await page.of_large(
        search, "id", encoder(wire.GenerationSeriesOut), at_once=SERIES_AT_ONCE
    )
