"""Statements and the calendar of working days."""

from fastapi import APIRouter

from gateway.api.dependencies import TheCaller, TheGateway, Year
from gateway.api.schemas.fields import Listing
from gateway.api.schemas.settlement import statements as wire
from gateway.core.database.connections import Row
from gateway.settlement import calendar, closing, statements
from gateway.settlement.rules.statements import SettlementPeriod
from gateway.settlement.rules.views import PeriodStatus, StatementView

router = APIRouter(tags=["settlement"])


@router.get("/settlements", response_model=Listing[wire.StandingOut])
async def list_settlements(gateway: TheGateway, caller: TheCaller, year: int | None = None) -> Row:
    """Where a year's months, and the year itself, stand. By default, this year."""
    if year is None:
        year = SettlementPeriod.month_of((await gateway.read_clock())["now"]).year
    return {"items": await statements.of_year(gateway, caller, year), "next": None}


@router.get("/settlements/{period}", response_model=wire.StatementOut)
async def get_statement(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod, version: wire.Version = None
) -> StatementView:
    """The closed statement, else the latest advance, else a draft from today's data."""
    return await statements.get(gateway, caller, period, version)


@router.get("/settlements/{period}/net", response_model=wire.StatementOut)
async def get_net_statement(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod
) -> StatementView:
    """The same, with a closed period's lines as its resettlements have left them."""
    return (await statements.review(gateway, caller, period)).shown


@router.get("/settlements/{period}/standing", response_model=wire.StandingOut)
async def get_standing(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod
) -> PeriodStatus:
    return await statements.period_status(gateway, caller, period)


@router.post("/settlements/{period}/advance", response_model=wire.StatementPublished)
async def publish_advance(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod, body: wire.StepIn | None = None
) -> StatementView:
    return await closing.advance(gateway, caller, period, (body or wire.StepIn()).step)


@router.post("/settlements/{period}/close", response_model=wire.StatementPublished)
async def close_statement(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod, body: wire.CloseIn | None = None
) -> StatementView:
    """Bill it. Closing again gives the same statement, and bills nothing."""
    return await closing.close(gateway, caller, period, (body or wire.CloseIn()).step)


@router.post("/settlements/{period}/resettlements", response_model=wire.StatementPublished)
async def resettle(
    gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod, body: wire.CloseIn | None = None
) -> StatementView:
    """Bill the difference between today's data and all that was billed for a closed period."""
    return await closing.resettle(gateway, caller, period, (body or wire.CloseIn()).step)


@router.get("/settlements/{period}/resettlements", response_model=Listing[wire.StatementOut])
async def list_resettlements(gateway: TheGateway, caller: TheCaller, period: wire.ThePeriod) -> Row:
    return {"items": await statements.resettlements(gateway, caller, period), "next": None}


@router.get("/working-days/{year}", response_model=wire.CalendarOut)
async def get_working_days(gateway: TheGateway, year: Year) -> Row:
    """Weekends and 24 and 31 December are never working days."""
    return await calendar.get(gateway, year)


@router.put("/working-days/{year}", response_model=wire.CalendarOut)
async def put_working_days(
    gateway: TheGateway, caller: TheCaller, year: Year, body: wire.CalendarIn
) -> Row:
    return await calendar.put(gateway, caller, year, body.added, body.holidays)
