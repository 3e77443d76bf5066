"""Distributors' requests: taking one down, and answering it."""

from datetime import date, datetime
from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel

from dashboards.console import previews, windows
from dashboards.console.listing import NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from dashboards.console.wording import madrid_time
from gateway.api.dependencies import Id
from gateway.api.schemas.fields import Line
from gateway.api.schemas.interruptibility.distributor_requests import (
    DistributorApprovalIn,
    DistributorRequestIn,
)
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.periods import iso
from gateway.interruptibility.contracts import overview
from gateway.interruptibility.ordering import distributor_requests
from gateway.interruptibility.ordering.rules.distributor_requests import (
    RequestStatus,
    check_receipt,
)
from gateway.orders.rules.duties import Option

router = page_router()

MENU = (MenuEntry(160, "/distributor-requests", "Distributors", distributor_requests.READERS),)


class Terms(BaseModel):
    """A request's fields. A `reason` asks for a preview; an `end` up to `start` is next day's."""

    option: Option | None = None
    day: date | None = None
    start: Line | None = None
    end: Line | None = None
    need_mw: previews.Mw | None = None
    reason: str | None = None


class RequestForm(Terms):
    distributor: str | None = None
    reply_to: str | None = None
    zone: str | None = None
    received_day: date | None = None
    received: Line | None = None


class ApprovalForm(Terms):
    units: str = ""
    allow_partial: bool = False


@router.get("/distributor-requests")
async def list_requests(
    visit: TheVisit, page: NewestFirst, status: RequestStatus | None = None
) -> Response:
    found = await distributor_requests.search(visit.gateway, visit.caller, page, status)
    return visit.page("distributor_requests/list.html", listing=page.of(found, "id"), status=status)


@router.get("/distributor-requests/new")
async def new_request(visit: TheVisit, form: Annotated[RequestForm, Query()]) -> Response:
    known = await overview.read(visit.gateway, visit.caller)
    body = refusal = None
    if form.reason:
        try:
            body = _request(form, visit.today, visit.now)
        except InvalidError as error:
            refusal = error
    return visit.page(
        "distributor_requests/new.html",
        form=form,
        overview=known,
        zones={zone: zone for zone in known.zones},
        preview=body,
        refusal=refusal,
    )


@router.get("/distributor-requests/{request_id}")
async def show_request(
    visit: TheVisit, request_id: Id, form: Annotated[ApprovalForm, Query()]
) -> Response:
    asked = await distributor_requests.get(visit.gateway, visit.caller, request_id)
    may_answer = visit.may(Role.OPERATOR) and asked["status"] is RequestStatus.OPEN
    day = form.day or madrid_time(asked["start"]).date()
    preview = refusal = None
    if may_answer and form.reason:
        try:
            preview = await _preview(visit, asked, form, day)
        except (InvalidError, ConflictError) as error:
            refusal = error
    return visit.page(
        "distributor_requests/request.html",
        asked=asked,
        may_answer=may_answer,
        form=form,
        day=day,
        preview=preview,
        refusal=refusal,
    )


def _request(form: RequestForm, today: date, now: datetime) -> DistributorRequestIn:
    start = windows.parse_time("start", form.day or today, form.start or "")
    received_day = form.received_day or today
    received = form.received and windows.parse_time("receipt", received_day, form.received)
    if not received and received_day != today:
        raise InvalidError("receipt_missing.on_other_day")
    body = previews.validate(
        DistributorRequestIn,
        start=iso(start),
        end=iso(windows.parse_time_after("end", start, form.end or "")),
        need_kw=previews.as_kw(form.need_mw),
        received_at=iso(received or now),
        **form.model_dump(include={"distributor", "reply_to", "option", "zone", "reason"}),
    )
    check_receipt(body.request, received or now, now)
    return body


async def _preview(visit: Visit, asked: Row, form: ApprovalForm, day: date) -> Row:
    if form.need_mw and form.units:
        raise InvalidError("need_or_units.form_has_both")
    if not form.start and day != madrid_time(asked["start"]).date():
        raise InvalidError("start_missing.on_other_day")
    start = windows.parse_time("start", day, form.start) if form.start else None
    end = form.end and windows.parse_time_after("end", start or asked["start"], form.end)
    body = previews.dry_run(
        DistributorApprovalIn,
        start=start and iso(start),
        end=iso(end) if end else None,
        need_kw=previews.as_kw(form.need_mw),
        units=previews.split_codes(form.units),
        **form.model_dump(include={"option", "reason", "allow_partial"}),
    )
    planned = await distributor_requests.approve(
        visit.gateway, visit.caller, asked["id"], body.approval, body.options
    )
    return await previews.page_values(visit, body, planned)
