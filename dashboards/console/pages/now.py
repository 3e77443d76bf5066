"""The Now page: what is needed, ordered and delivered, and what needs attention."""

from typing import Annotated

from fastapi import Header, Response

from dashboards.console import now_chart
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.dependencies import TheHost
from gateway.core.periods import HOUR
from gateway.events.rules.alarms import acknowledgers
from gateway.monitoring.situation import Watch
from gateway.monitoring.to_dos import ToDo

router = page_router()

MENU = (MenuEntry(100, "/", "Now"),)

_NEAR = HOUR

# Where each kind of to-do is done, with {} for its subject, and where they are all listed.
PLACES = {
    ToDo.DISTRIBUTOR: ("/distributor-requests/{}", "/distributor-requests?status=open"),
    ToDo.VERDICT: ("/orders/{}", "/orders"),
    ToDo.RELAY_TRIPS: ("/relay-events/{}", "/relay-events"),
    ToDo.OUTAGE_CLAIM: ("/units/{}", "/contracts"),
    ToDo.TO_APPROVE: ("/standing?unit={}", "/standing?status=agreed"),
    ToDo.NOT_AGREED: ("/standing?unit={}", "/standing?status=requested"),
    ToDo.TO_AGREE: ("/standing?unit={}", "/standing?status=requested"),
    ToDo.OFFENCE: ("/standing?show=offences&unit={}", "/standing?show=offences&case=open"),
    ToDo.TO_REINSTATE: ("/standing?show=exits&unit={}", "/standing?show=exits"),
    ToDo.TO_QUALIFY: ("/guarantees/qualification/{}", "/guarantees/qualification"),
    ToDo.DEEMED_WITHDRAWN: ("/guarantees/qualification/{}", "/guarantees/qualification"),
    ToDo.QUALIFICATION_DUE: ("/guarantees/qualification/{}", "/guarantees/qualification"),
    ToDo.SITE_LIST_DUE: ("/units/{}", "/units"),
    ToDo.PAY_BLOCKED: ("/guarantees/providers/{}", "/guarantees"),
    ToDo.GUARANTEE_DUE: ("/guarantees/providers/{}", "/guarantees"),
    ToDo.PRIOR_DUE: ("/guarantees/prior?unit={}", "/guarantees/prior"),
    ToDo.PRIOR_TO_MOVE: ("/guarantees/prior?unit={}", "/guarantees/prior?movement_due=true"),
    ToDo.UNPAID: ("/guarantees/payments?provider={}", "/guarantees/payments?status=due"),
    ToDo.CLAIMS: ("/settlements/{}", "/settlements"),
    ToDo.TO_ADVANCE: ("/settlements/{}", "/settlements"),
    ToDo.TO_CLOSE: ("/settlements/{}", "/settlements"),
    ToDo.TO_CONFIRM: ("/unconfirmed-sites", ""),
    ToDo.READINGS_AWAITED: ("/orders?waiting_for=fiscal_readings", ""),
    ToDo.K_AWAITED: ("/uploads?kind=k", ""),
    ToDo.SITES_UNWELL: ("/site-health", ""),
}


@router.get("/")
async def now(
    visit: TheVisit, host: TheHost, relevo_refresh: Annotated[str | None, Header()] = None
) -> Response:
    """Each action ends by loading the page, so only live.js's refreshes may be a moment behind."""
    state = visit.request.app.state
    if not hasattr(state, "watch"):
        state.watch = Watch(visit.gateway)
    found = await state.watch.read(visit.caller, at_once=relevo_refresh is None)
    board = found.board
    is_near = bool(board.shifts) and board.shifts[0].period.start <= board.now + _NEAR
    return visit.page(
        "now/page.html",
        situation=found,
        board=board,
        chart=now_chart.of_board(board, found.history, visit.wording) if is_near else None,
        parts=await host.health(),
        places=PLACES,
        acknowledgers=acknowledgers,
    )
