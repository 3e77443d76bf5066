"""Contracts of the interruptibility service."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByCode, Window
from gateway.api.schemas.fields import Code, Listing
from gateway.api.schemas.interruptibility.contracts import ContractIn, ContractOut, ContractStored
from gateway.core.database.connections import Row
from gateway.interruptibility.contracts import contracts
from gateway.interruptibility.contracts.store.contracts import ContractFilter

router = APIRouter(tags=["interruptibility"])


@router.put("/contracts/{code}", response_model=ContractStored)
async def put_contract(gateway: TheGateway, caller: TheCaller, code: Code, body: ContractIn) -> Row:
    """Register a supply point's blocks for one delivery period, or correct them."""
    return await contracts.put(gateway, caller, body.to_contract(code))


@router.delete("/contracts/{code}", response_model=ContractOut)
async def remove_contract(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """Remove one that was registered by mistake, before anything rests on it."""
    return await contracts.remove(gateway, caller, code)


@router.get("/contracts/{code}", response_model=ContractOut)
async def get_contract(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    return await contracts.get(gateway, caller, code)


@router.get("/contracts", response_model=Listing[ContractOut])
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
