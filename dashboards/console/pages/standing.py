"""Transfers and cessions, offence cases, exits and auctions."""

from itertools import islice
from typing import Literal

from fastapi import Response

from dashboards.console.listing import NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, page_router
from gateway.api.schemas.fields import Code
from gateway.capacity.participation import auctions, exits, offences, transfers
from gateway.capacity.participation.rules.offences import CaseStatus
from gateway.capacity.participation.rules.transfers import (
    MoveKind,
    MoveStatus,
    allowed_days,
    last_day_to_ask,
)
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.participation.store.offences import OffenceFilter
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.core.access import Role
from gateway.core.database.connections import Page
from gateway.core.errors import ConflictError, NotFoundError

router = page_router()

MENU = (MenuEntry(350, "/standing", "Standing"),)

_DAYS_OFFERED = {MoveKind.TRANSFER: 72, MoveKind.CESSION: 25}
_COUNTED = Page(limit=99)


@router.get("/standing")
async def standing(
    visit: TheVisit,
    page: NewestFirst,
    show: Literal["requests", "offences", "exits", "auctions"] = "requests",
    unit: Code | None = None,
    status: MoveStatus | None = None,
    case: CaseStatus | None = None,
) -> Response:
    who, terms = (visit.gateway, visit.caller), visit.gateway.settlement_settings
    if show == "requests":
        found = await transfers.search(*who, page, RequestFilter(unit=unit, status=status))
    elif show == "offences":
        found = await offences.search(*who, page, OffenceFilter(unit, status=case))
    elif show == "exits":
        found = await exits.search(*who, page, ExitFilter(unit))
    else:
        found = await auctions.search(*who, page, None)
    cases = len(await offences.search(*who, _COUNTED, OffenceFilter(status=CaseStatus.OPEN)))
    waiting = {
        "requested": await transfers.count(*who, MoveStatus.REQUESTED),
        "agreed": await transfers.count(*who, MoveStatus.AGREED),
        "open": f"{_COUNTED.limit}+" if cases > _COUNTED.limit else cases,
    }
    left = await exits.search(*who, Page(newest_first=True), ExitFilter(unit))
    days = {k: list(islice(allowed_days(k, visit.now), n)) for k, n in _DAYS_OFFERED.items()}
    return visit.page(
        f"standing/{show}.html",
        show=show,
        listing=page.of(found, "id"),
        filters={"unit": unit, "status": status, "case": case},
        waiting=waiting,
        liftable={each["offence_id"]: each for each in left if each["can_reinstate"]},
        earliest={kind: (each[0], last_day_to_ask(each[0])) for kind, each in days.items()},
        firsts={kind: {day: visit.wording.day(day) for day in each} for kind, each in days.items()},
        terms=terms,
    )


@router.get("/standing/withdrawal")
async def withdrawal(visit: TheVisit, unit: Code | None = None) -> Response:
    visit.caller.require(Role.PROVIDER, Role.OPERATOR)
    preview = refusal = None
    if unit:
        try:
            who = visit.gateway, visit.caller
            preview = await exits.withdraw(*who, unit, "", None, dry_run=True)
        except (ConflictError, NotFoundError) as error:
            refusal = error
    return visit.page("standing/withdrawal.html", unit=unit, preview=preview, refusal=refusal)
