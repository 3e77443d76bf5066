"""The Now page, which an operator watches: shifts, alarms and what needs attention."""

from fastapi import Response

from dashboards.console.day_line import DayLine
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from gateway.api.dependencies import TheHost
from gateway.capacity.ordering.outlook import Lookout
from gateway.monitoring import situation

router = page_router()

MENU = (MenuEntry(100, "/", "Now"),)


@router.get("/")
async def now(visit: TheVisit, host: TheHost) -> Response:
    state = visit.request.app.state
    if not hasattr(state, "lookout"):
        state.lookout = Lookout(visit.gateway)
    found = await situation.read(visit.gateway, visit.caller)
    return visit.page(
        "now/page.html",
        situation=found,
        line=DayLine.of(found),
        parts=await host.health(),
        outlook=await state.lookout.read(visit.caller),
        shifts_listed=situation.SHIFTS_LISTED,
        verdict_days=situation.VERDICT_DAYS,
    )
