"""Under-frequency events, and whether each relay shed its load."""

from fastapi import APIRouter

from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById, Window
from gateway.api.schemas.fields import Code, Listing
from gateway.api.schemas.interruptibility import relay as wire
from gateway.api.schemas.orders import DecisionIn
from gateway.core.database.connections import Row
from gateway.interruptibility.verification import relay
from gateway.orders.rules.verification import Verdict

router = APIRouter(tags=["interruptibility"])


@router.post("/relay-events", status_code=201, response_model=wire.RelayEventOut)
async def record_relay_event(
    gateway: TheGateway, caller: TheCaller, body: wire.RelayEventIn
) -> Row:
    """Record a fall in frequency, and have each relay checked. Only a decision fails one."""
    return await relay.record(gateway, caller, body.to_event(), body.signalled)


@router.get("/relay-events", response_model=Listing[wire.RelayEventSummaryOut])
async def list_relay_events(
    gateway: TheGateway, caller: TheCaller, page: ById, window: Window, contract: Code | None = None
) -> Row:
    return page.of(await relay.search(gateway, caller, page, window, contract), "id")


@router.get("/relay-events/{event_id}", response_model=wire.RelayEventOut)
async def get_relay_event(gateway: TheGateway, caller: TheCaller, event_id: Id) -> Row:
    return await relay.get(gateway, caller, event_id)


@router.post(
    "/relay-events/{event_id}/trips/{contract}/decision", response_model=wire.RelayEventOut
)
async def decide_relay_trip(
    gateway: TheGateway, caller: TheCaller, event_id: Id, contract: Code, body: DecisionIn
) -> Row:
    """Say whether one relay acted correctly. It stands until an operator changes it."""
    verdict = Verdict(body.verdict)
    return await relay.decide(gateway, caller, event_id, contract, verdict, body.reason)
