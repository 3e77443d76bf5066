"""Reading the gateway's clock, and setting a sandbox's."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.schemas.access import ClockIn, ClockOut
from gateway.core.database.connections import Row
from gateway.delivery import sandbox_clock

router = APIRouter(tags=["clock"])
sandbox_router = APIRouter(tags=["clock"])


@router.get("/clock", response_model=ClockOut)
@sandbox_router.get("/sandbox/clock", response_model=ClockOut)
async def read_clock(gateway: TheGateway) -> Row:
    return await gateway.read_clock()


@sandbox_router.post("/sandbox/clock", response_model=ClockOut)
async def set_clock(gateway: TheGateway, caller: TheCaller, body: ClockIn) -> Row:
    """Freely the first time, then only forward. At speed 0 it stands still."""
    return await sandbox_clock.set_to(gateway, caller, body.now, body.speed)
