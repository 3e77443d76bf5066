"""Transfers and cessions, offence cases, exits and auctions."""

from datetime import date
from typing import Literal

from fastapi import Response

from dashboards.console.listing import NewestFirst
from dashboards.console.routing import page_router
from dashboards.console.visit import MenuEntry, TheVisit, Visit
from dashboards.console.wording import madrid_time
from gateway.api.schemas.fields import Code
from gateway.rules.access import Role
from gateway.rules.errors import ConflictError, NotFoundError
from gateway.rules.moves import MoveStatus, ask_before, earliest_effect
from gateway.rules.offences import CaseStatus
from gateway.rules.statements import SettlementPeriod
from gateway.services import auctions, exits, moves, offences, withdrawals
from gateway.store.database import Page
from gateway.store.exits import ExitFilter
from gateway.store.moves import MoveFilter
from gateway.store.offences import OffenceFilter

router = page_router()

MENU = (MenuEntry(350, "/standing", "Standing", "Cesiones y faltas"),)

_MONTHS_OFFERED = 72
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
    who, terms = (visit.gateway, visit.caller), visit.gateway.terms
    if show == "requests":
        found = await moves.search(*who, page, MoveFilter(unit=unit, status=status))
    elif show == "offences":
        found = await offences.search(*who, page, OffenceFilter(unit, status=case))
    elif show == "exits":
        found = await exits.search(*who, page, ExitFilter(unit))
    else:
        found = await auctions.search(*who, page, None)
    waiting = {
        "requested": await moves.search(*who, _COUNTED, MoveFilter(status=MoveStatus.REQUESTED)),
        "agreed": await moves.search(*who, _COUNTED, MoveFilter(status=MoveStatus.AGREED)),
        "open": await offences.search(*who, _COUNTED, OffenceFilter(status=CaseStatus.OPEN)),
    }
    left = await exits.search(*who, Page(newest_first=True), ExitFilter(unit))
    earliest = earliest_effect(visit.now, terms)
    return visit.page(
        f"standing/{show}.html",
        show=show,
        listing=page.of(found, "id"),
        filters={"unit": unit, "status": status, "case": case},
        waiting={
            name: f"{_COUNTED.limit}+" if len(rows) > _COUNTED.limit else len(rows)
            for name, rows in waiting.items()
        },
        liftable={each["offence_id"]: each for each in left if each["can_reinstate"]},
        earliest=earliest,
        ask_before=ask_before(earliest, terms),
        firsts={day: visit.wording.day(day) for day in _firsts(visit)},
        terms=terms,
    )


@router.get("/standing/withdrawal")
async def withdrawal(visit: TheVisit, unit: Code | None = None) -> Response:
    visit.caller.require(Role.PROVIDER, Role.OPERATOR)
    preview = refusal = None
    if unit:
        try:
            who = visit.gateway, visit.caller
            preview = await withdrawals.withdraw(*who, unit, "", None, dry_run=True)
        except (ConflictError, NotFoundError) as error:
            refusal = error
    return visit.page("standing/withdrawal.html", unit=unit, preview=preview, refusal=refusal)


def _firsts(visit: Visit) -> list[date]:
    """The days for which a request can still be made."""
    instants = [earliest_effect(visit.now, visit.gateway.terms)]
    while len(instants) < _MONTHS_OFFERED:
        instants.append(SettlementPeriod.month_of(instants[-1]).span.end)
    return [madrid_time(instant).date() for instant in instants]
