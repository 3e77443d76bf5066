"""K, the factor of the losses."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByTime, Window
from gateway.api.schemas.fields import Listing
from gateway.api.schemas.metering import KIn, KOut, KStored
from gateway.services import k_factors
from gateway.store.database import Row

router = APIRouter(tags=["metering"])


@router.post("/k-factors", status_code=201)
async def load_k(gateway: TheGateway, caller: TheCaller, body: KIn) -> KStored:
    """Load the factor K of the losses. Verdicts that it touches are revised."""
    k = [(entry.period, entry.k) for entry in body.periods]
    return KStored(quarter_hours=await k_factors.load(gateway, caller, k, estimated=body.estimated))


@router.get("/k-factors", response_model=Listing[KOut])
async def list_k(gateway: TheGateway, page: ByTime, window: Window) -> Row:
    return page.of(await k_factors.search(gateway, page, window), "start")
