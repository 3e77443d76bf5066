"""A contract's indices, its hours, its live view, and excused communications."""

from fastapi import APIRouter

from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ByCode, ById, ByTime, Window
from gateway.api.schemas.fields import Code, Listing
from gateway.api.schemas.interruptibility import indices as wire
from gateway.core.database.connections import Row
from gateway.interruptibility.contracts import live
from gateway.interruptibility.contracts.store import ContractFilter
from gateway.interruptibility.indices import communications, views

router = APIRouter(tags=["interruptibility"])


@router.get("/indices", response_model=Listing[wire.ContractIndicesOut])
async def list_indices(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    window: Window,
    provider: Code | None = None,
) -> Row:
    """Those of each contract whose delivery period the window touches."""
    where = ContractFilter(window, provider=provider)
    return page.of(await views.search(gateway, caller, page, where), "code")


@router.get("/contracts/{code}/indices", response_model=wire.ContractIndicesOut)
async def get_indices(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """Each index against its threshold, by month and over the delivery period."""
    return await views.get(gateway, caller, code)


@router.get("/contracts/{code}/hours", response_model=Listing[wire.ContractHourOut])
async def list_contract_hours(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: Window
) -> Row:
    """The hours behind the indices."""
    return page.of(await views.hours(gateway, caller, code, page, window), "start")


@router.get("/contracts/{code}/live", response_model=wire.LiveOut)
async def get_live_view(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    return await live.of_contract(gateway, caller, code)


@router.post("/excusals", status_code=201, response_model=wire.ExcusalOut)
async def excuse_communications(
    gateway: TheGateway, caller: TheCaller, body: wire.ExcusalIn
) -> Row:
    """Excuse a lack of communications that was not the provider's doing."""
    return await communications.excuse(gateway, caller, body.contract, body.period, body.reason)


@router.delete("/excusals/{excusal_id}", response_model=wire.ExcusalOut)
async def withdraw_excusal(gateway: TheGateway, caller: TheCaller, excusal_id: Id) -> Row:
    return await communications.withdraw(gateway, caller, excusal_id)


@router.get("/excusals", response_model=Listing[wire.ExcusalOut])
async def list_excusals(
    gateway: TheGateway, caller: TheCaller, page: ById, window: Window, contract: Code | None = None
) -> Row:
    return page.of(await communications.search(gateway, caller, page, window, contract), "id")
