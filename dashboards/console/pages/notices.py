"""Activation notices, as a page and a feed that need no login. Capacity procedure, 17.2."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from pydantic import Field

from dashboards.console.visit import MenuEntry, TheGuest, page_router
from gateway.api.dependencies import TheGateway, refuse_unknown_parameters
from gateway.api.paging import ById, Window
from gateway.api.schemas.fields import Out, PeriodOut
from gateway.capacity.ordering.notices import NoticeBoard
from gateway.capacity.ordering.rules.notices import NoticeStatus
from gateway.core.database.connections import Row
from gateway.orders.rules.orders import ActivationKind

MENU = (MenuEntry(190, "/notices", "Public notices"),)

_MOST_NOTICES = 50
_FEED_HEADERS = {"Cache-Control": "public, max-age=10", "Access-Control-Allow-Origin": "*"}


class NoticePeriodOut(PeriodOut):
    activated_kw: float = Field(description="Ordered, and not withdrawn. Not what was delivered.")
    cancelled_kw: float = Field(description="Withdrawn before its start, or by an earlier end.")
    released_kw: float = Field(description="Withdrawn while it was running.")


class NoticeOut(PeriodOut):
    id: int
    kind: ActivationKind
    status: NoticeStatus
    issued_at: datetime
    periods: list[NoticePeriodOut]


class NoticesOut(Out):
    sandbox: bool = Field(description="If true, none of these is a real activation.")
    as_of: datetime
    items: list[NoticeOut]
    next: str | None = Field(description="Pass it as `cursor` for older ones; null at the end.")


async def _listing(
    request: Request,
    gateway: TheGateway,
    page: ById,
    window: Window,
    kind: ActivationKind | None = None,
) -> Row:
    state = request.app.state
    if not hasattr(state, "notice_board"):
        state.notice_board = NoticeBoard(gateway)
    page = replace(page, limit=min(page.limit, _MOST_NOTICES), newest_first=True)
    as_of, found = await state.notice_board.search(page, window, kind)
    return page.of(found, "id") | {"sandbox": gateway.sandbox, "as_of": as_of}


TheListing = Annotated[Row, Depends(_listing)]

router = APIRouter()
_pages = page_router()


@router.get(
    "/notices.json",
    response_model=NoticesOut,
    tags=["notices"],
    dependencies=[Depends(refuse_unknown_parameters)],
)
async def list_notices(listing: TheListing, response: Response) -> Row:
    """Each activation's periods and total power, newest first, up to 50 a page. It is public."""
    response.headers.update(_FEED_HEADERS)
    return listing


@_pages.get("/notices")
async def notices(guest: TheGuest, listing: TheListing) -> Response:
    return guest.page("notices/page.html", listing=listing)


router.include_router(_pages)
