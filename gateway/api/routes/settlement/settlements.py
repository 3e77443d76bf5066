"""Statements and the calendar of working days."""

from typing import Annotated

from fastapi import APIRouter, Path

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.schemas.fields import Listing
from gateway.api.schemas.settlement.statements import (
    CalendarIn,
    CalendarOut,
    CloseIn,
    StandingOut,
    StatementOut,
    StatementPublished,
    StepIn,
    ThePeriod,
    Version,
)
from gateway.core import clock
from gateway.core.database.connections import Row
from gateway.core.periods import EARLIEST, LATEST
from gateway.settlement import calendar, closing, statements
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.rules.views import PeriodStatus, StatementView

router = APIRouter(tags=["settlement"])

_Year = Annotated[int, Path(ge=EARLIEST.year, lt=LATEST.year)]


@router.get("/settlements", response_model=Listing[StandingOut])
async def list_settlements(gateway: TheGateway, caller: TheCaller, year: int | None = None) -> Row:
    """Where a year's months, and the year itself, stand. By default, this year."""
    if year is None:
        year = SettlementPeriod.month_of((await clock.read(gateway))["now"]).year
    return {"items": await statements.of_year(gateway, caller, year), "next": None}


@router.get("/settlements/{period}", response_model=StatementOut)
async def get_statement(
    gateway: TheGateway,
    caller: TheCaller,
    period: ThePeriod,
    version: Version = None,
) -> StatementView:
    """The closed statement, else the latest advance, else a draft from today's data."""
    return await statements.get(gateway, caller, period, version)


@router.get("/settlements/{period}/net", response_model=StatementOut)
async def get_net_statement(
    gateway: TheGateway, caller: TheCaller, period: ThePeriod
) -> StatementView:
    """The same, with a closed period's lines as its resettlements have left them."""
    return (await statements.review(gateway, caller, period)).shown


@router.get("/settlements/{period}/standing", response_model=StandingOut)
async def get_standing(gateway: TheGateway, caller: TheCaller, period: ThePeriod) -> PeriodStatus:
    return await statements.period_status(gateway, caller, period)


@router.post("/settlements/{period}/advance", response_model=StatementPublished)
async def publish_advance(
    gateway: TheGateway, caller: TheCaller, period: ThePeriod, body: StepIn | None = None
) -> StatementView:
    return await closing.advance(gateway, caller, period, (body or StepIn()).step)


@router.post("/settlements/{period}/close", response_model=StatementPublished)
async def close_statement(
    gateway: TheGateway, caller: TheCaller, period: ThePeriod, body: CloseIn | None = None
) -> StatementView:
    """Bill it. Closing again gives the same statement, and bills nothing."""
    return await closing.close(gateway, caller, period, (body or CloseIn()).step)


@router.post("/settlements/{period}/resettlements", response_model=StatementPublished)
async def resettle(
    gateway: TheGateway, caller: TheCaller, period: ThePeriod, body: CloseIn | None = None
) -> StatementView:
    """Bill the difference between today's data and all that was billed for a closed period."""
    return await closing.resettle(gateway, caller, period, (body or CloseIn()).step)


@router.get("/settlements/{period}/resettlements", response_model=Listing[StatementOut])
async def list_resettlements(gateway: TheGateway, caller: TheCaller, period: ThePeriod) -> Row:
    return {"items": await statements.resettlements(gateway, caller, period), "next": None}


@router.get("/working-days/{year}", response_model=CalendarOut)
async def get_working_days(gateway: TheGateway, year: _Year) -> Row:
    """Weekends and 24 and 31 December are never working days."""
    return await calendar.get(gateway, year)


@router.put("/working-days/{year}", response_model=CalendarOut)
async def put_working_days(
    gateway: TheGateway, caller: TheCaller, year: _Year, body: CalendarIn
) -> Row:
    return await calendar.put(gateway, caller, year, body.added, body.holidays)
