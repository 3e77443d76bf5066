"""Which sites are not working, and what to check."""

from fastapi import Response

from dashboards.console.listing import ByCode
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit
from gateway.api.paging import Pager
from gateway.api.schemas.fields import Code, Line
from gateway.metering import site_health
from gateway.metering.rules.site_health import State
from gateway.metering.store.site_health import HealthFilter

router = page_router()

MENU = (MenuEntry(230, "/site-health", "Site health"),)

# What has stopped working comes before what never has.
_WORST_FIRST = (
    *(State.SILENT, State.DEVICE_FAULT, State.READINGS_REJECTED, State.READINGS_SUSPECT),
    *(State.CLOCK_SKEWED, State.TOO_SLOW, State.NEVER_SEEN, State.NO_CREDENTIALS, State.OK),
)


@router.get("/site-health")
async def health_list(
    visit: TheVisit,
    page: ByCode,
    state: State | None = None,
    unit: Code | None = None,
    provider: Code | None = None,
    search: Line | None = None,
) -> Response:
    """List the sites of one state, in pages, or with no state only the worst sites."""
    asking = (visit.gateway, visit.caller)
    where = HealthFilter(provider, unit, search=search and search.strip())
    page = page if state else Pager(limit=page.limit)
    states = [state] if state else _WORST_FIRST
    found = await site_health.search(*asking, page, where, states, by_state=state is None)
    return visit.page(
        "fleet/site_health.html",
        sites=page.of(found, "code"),
        counts=await site_health.counts(*asking, where),
        states=_WORST_FIRST,
        state=state,
        where=where,
    )
