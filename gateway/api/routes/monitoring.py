"""Site health, alarms and the event feed."""

from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Request
from fastapi.responses import StreamingResponse

from gateway.api.dependencies import AnyId, Id, TheCaller, TheGateway
from gateway.api.paging import ByCode, ById, ByTime, Window
from gateway.api.schemas.fields import MAX_ID, Code, Line, Listing
from gateway.api.schemas.monitoring import (
    AlarmAckIn,
    AlarmOut,
    EventOut,
    GapOut,
    HealthCounts,
    SiteHealthOut,
)
from gateway.core.database.connections import Row
from gateway.events.rules.alarms import AlarmKind, EventType
from gateway.events.store.alarms import AlarmFilter
from gateway.events.store.events import EventFilter
from gateway.metering import site_health
from gateway.metering.rules.site_health import State
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring import alarms
from gateway.monitoring import feed as events
from gateway.monitoring.feed import Feed

router = APIRouter(tags=["monitoring"])

_EVENT_STREAM = "text/event-stream"
_RECONNECT_MILLISECONDS = 1000


async def _health_filter(
    provider: Code | None = None,
    unit: Code | None = None,
    search: Annotated[Line | None, Query(description="Part of the code, in any case.")] = None,
) -> HealthFilter:
    return HealthFilter(provider, unit, search=search)


_Sites = Annotated[HealthFilter, Depends(_health_filter)]


@router.get("/site-health", response_model=Listing[SiteHealthOut])
async def list_site_health(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    where: _Sites,
    state: Annotated[list[State] | None, Query()] = None,
) -> Row:
    return page.of(await site_health.search(gateway, caller, page, where, state), "code")


@router.get("/site-health/counts", response_model=HealthCounts)
async def count_site_health(gateway: TheGateway, caller: TheCaller, where: _Sites) -> Row:
    return await site_health.counts(gateway, caller, where)


@router.get("/sites/{code}/health", response_model=SiteHealthOut)
async def get_site_health(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    return await site_health.get(gateway, caller, code)


@router.get("/sites/{code}/gaps", response_model=Listing[GapOut])
async def list_gaps(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ByTime, window: Window
) -> Row:
    """What is still missing from the last seven days of readings."""
    return page.of(await site_health.search_gaps(gateway, caller, code, page, window), "start")


@router.get("/alarms", response_model=Listing[AlarmOut])
async def list_alarms(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    active: bool | None = None,
    kind: AlarmKind | None = None,
    provider: Code | None = None,
    order_id: AnyId = None,
    acknowledged: bool | None = None,
) -> Row:
    where = AlarmFilter(window, active, kind, provider, order_id, acknowledged)
    return page.of(await alarms.search(gateway, caller, page, where), "id")


@router.post("/alarms/{alarm_id}/ack", response_model=AlarmOut)
async def acknowledge_alarm(
    gateway: TheGateway, caller: TheCaller, alarm_id: Id, body: AlarmAckIn | None = None
) -> Row:
    """Say that someone has it in hand. It stands until its cause goes."""
    return await alarms.acknowledge(gateway, caller, alarm_id, body.note if body else None)


@router.get(
    "/events",
    response_model=Listing[EventOut],
    responses={200: {"content": {_EVENT_STREAM: {"schema": {"type": "string"}}}}},
)
async def list_events(
    gateway: TheGateway,
    caller: TheCaller,
    request: Request,
    page: ById,
    window: Window,
    types: Annotated[list[EventType] | None, Query(alias="type")] = None,
    provider: Code | None = None,
    order_id: AnyId = None,
    after: AnyId = None,
    last_event_id: Annotated[int | None, Header(ge=0, le=MAX_ID)] = None,
) -> Row | StreamingResponse:
    """A page of events; or with `Accept: text/event-stream`, each one as it happens."""
    where = EventFilter(window, types, provider, order_id)
    after = next((n for n in (last_event_id, page.after, after) if n is not None), None)
    if _EVENT_STREAM not in request.headers.get("accept", "").lower():
        page = replace(page, after=page.after or after)
        return page.of(await events.search(gateway, caller, page, where), "id")

    feed: Feed = request.app.state.feed
    after = await feed.start(caller, after)
    batches = feed.follow(request.state.authenticate, after, where)
    return StreamingResponse(
        _event_stream(after, batches),
        media_type=_EVENT_STREAM,
        headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"},
    )


async def _event_stream(after: int, batches: AsyncIterator[list[Row]]) -> AsyncIterator[str]:
    """Open with an id, so that a client cut off before its first event misses nothing."""
    yield f"retry: {_RECONNECT_MILLISECONDS}\nid: {after}\n\n"
    async for batch in batches:
        messages = (
            f"id: {row['id']}\nevent: {row['type']}\ndata: {EventOut(**row).model_dump_json()}\n\n"
            for row in batch
        )
        yield "".join(messages) or ": keep-alive\n\n"
