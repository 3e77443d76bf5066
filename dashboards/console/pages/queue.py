"""The order in which units would be picked."""

from fastapi import Response

from dashboards.console.listing import ById
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from gateway.capacity.ordering import queue as queue_service

router = page_router()

MENU = (MenuEntry(140, "/queue", "Queue"),)


@router.get("/queue")
async def queue(visit: TheVisit, page: ById) -> Response:
    found = await queue_service.search(visit.gateway, visit.caller, page)
    return visit.page("activations/queue.html", listing=page.of(found, "position"))
