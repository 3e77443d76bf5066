"""Under-frequency events: recording one, and deciding each relay's trip."""

from fastapi import Response

from dashboards.console.listing import NewestFirst
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from gateway.api.dependencies import Id
from gateway.api.schemas.fields import Line
from gateway.core.periods import ALWAYS
from gateway.interruptibility.verification import relay

router = page_router()

MENU = (MenuEntry(170, "/relay-events", "Relay events"),)


@router.get("/relay-events")
async def list_events(visit: TheVisit, page: NewestFirst, contract: Line | None = None) -> Response:
    found = await relay.search(visit.gateway, visit.caller, page, ALWAYS, contract)
    return visit.page("relay/list.html", events=page.of(found, "id"), contract=contract)


@router.get("/relay-events/{event_id}")
async def one_event(visit: TheVisit, event_id: Id) -> Response:
    event = await relay.get(visit.gateway, visit.caller, event_id)
    return visit.page("relay/event.html", event=event)
