"""Exclusions from the interruptibility service, and what its guarantees look at."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import Window
from gateway.api.schemas.fields import Code, Listing
from gateway.api.schemas.interruptibility.exclusions import (
    BreachWithdrawalIn,
    ExclusionOut,
    InformationBreachIn,
    InformationBreachOut,
    OptOutOut,
)
from gateway.core.database.connections import Row
from gateway.interruptibility.contracts import exclusions
from gateway.interruptibility.contracts.store.contracts import ContractFilter
from gateway.interruptibility.settlement import cover
from gateway.interruptibility.settlement.rules.conduct import InformationBreach

router = APIRouter(tags=["interruptibility"])


@router.get("/exclusions", response_model=Listing[ExclusionOut])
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
    "/contracts/{code}/information-breach", status_code=201, response_model=InformationBreachOut
)
async def record_information_breach(
    gateway: TheGateway, caller: TheCaller, code: Code, body: InformationBreachIn
) -> InformationBreach:
    """Exclude it for repeatedly failing to give information. All its pay is taken back."""
    return await exclusions.record_breach(gateway, caller, code, body.at, body.reason)


@router.post("/contracts/{code}/information-breach/withdraw", status_code=204)
async def withdraw_information_breach(
    gateway: TheGateway, caller: TheCaller, code: Code, body: BreachWithdrawalIn
) -> None:
    await exclusions.withdraw_breach(gateway, caller, code, body.reason)


@router.post("/contracts/{code}/guarantee-opt-out", response_model=OptOutOut)
async def opt_out_of_earlier_months(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    """Have its guarantees judged on this delivery period alone. Ask in its first two months."""
    return await cover.opt_out(gateway, caller, code)
