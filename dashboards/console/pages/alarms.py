"""Every alarm, standing or cleared."""

from datetime import date

from fastapi import Response

from dashboards.console.listing import NewestFirst, days
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.schemas.fields import Line
from gateway.events.rules.alarms import AlarmKind, acknowledgers
from gateway.events.store.alarms import AlarmFilter
from gateway.monitoring import alarms

router = page_router()

MENU = (MenuEntry(105, "/alarms", "Alarms"),)


@router.get("/alarms")
async def list_alarms(
    visit: TheVisit,
    page: NewestFirst,
    active: bool | None = None,
    kind: AlarmKind | None = None,
    provider: Line | None = None,
    day: date | None = None,
) -> Response:
    where = AlarmFilter(days(day, day), active, kind, provider and provider.strip())
    found = await alarms.search(visit.gateway, visit.caller, page, where)
    return visit.page(
        "alarms/list.html",
        alarms=page.of(found, "id"),
        where=where,
        day=day,
        kinds={each.value: visit.wording.word(each, "alarm_kind") for each in AlarmKind},
        acknowledgers=acknowledgers,
    )
