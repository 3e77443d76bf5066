"""Stress hours, programmes and unavailabilities."""

from dataclasses import asdict
from functools import partial

from fastapi import APIRouter, Request, Response

from adapters.files.stress_hours import read_stress_hours
from gateway.activations import adoptions
from gateway.activations.records import OrderView
from gateway.api import bodies
from gateway.api.answers import answer, encoder
from gateway.api.bodies import FileOptions
from gateway.api.dependencies import Id, TheCaller, TheGateway, Year
from gateway.api.paging import SERIES_AT_ONCE, ById, ByTime, Window
from gateway.api.schemas import planning as wire
from gateway.api.schemas.fields import Code, GroundsIn, Line, Listing, PeriodOut, Text
from gateway.api.schemas.orders import OrderOut
from gateway.capacity import stress_calendar
from gateway.core.database.connections import Row
from gateway.core.periods import Period, madrid_year
from gateway.interruptibility.contracts import outages
from gateway.schedules import programmes, stress_hours, unavailabilities

router = APIRouter(tags=["planning"])

_UNAVAILABILITY = "/units/{code}/unavailabilities/{unavailability_id}"


@router.put(
    "/stress-hours/{year}",
    response_model=wire.StressHoursStored,
    openapi_extra=bodies.documented(wire.StressHoursIn),
)
async def put_stress_hours(
    gateway: TheGateway,
    caller: TheCaller,
    year: Year,
    request: Request,
    options: FileOptions,
    reason: Text | None = None,
    dry_run: bool = False,
) -> Row:
    """Hours that have begun, or are under an order, change only with a `reason`."""
    reader = partial(read_stress_hours, options=options)
    given, file = await bodies.json_or_file(request, wire.StressHoursIn, reader, options)
    if isinstance(given, wire.StressHoursIn):
        periods, warnings, how = [p.period for p in given.periods], [], {}
        reason = given.reason or reason
    else:
        periods, warnings, how = given.periods, given.warnings, given.how
    reason = (reason or "").strip() or None
    change, more = await stress_calendar.publish(
        gateway, caller, year, periods, file, reason, dry_run=dry_run
    )
    shown = _calendar(year, change.periods)
    for name in ("added", "removed", "kept"):
        part = getattr(change, name)
        shown |= {name: part, f"{name}_hours": sum(period.hours for period in part)}
    return shown | {"warnings": warnings + more, "how": how, "dry_run": dry_run}


@router.get("/stress-hours/{year}", response_model=wire.StressHoursOut)
async def get_stress_hours(gateway: TheGateway, year: Year) -> Row:
    return _calendar(year, await stress_hours.search(gateway, madrid_year(year)))


@router.get("/stress-hours", response_model=Listing[PeriodOut])
async def list_stress_hours(gateway: TheGateway, page: ByTime, window: Window) -> Row:
    found = await stress_hours.search(gateway, window)
    return page.of([asdict(p) for p in found if not page.after or p.start > page.after], "start")


@router.post(
    "/units/{code}/programmes",
    status_code=201,
    response_model=wire.ProgrammeStored,
    openapi_extra=bodies.documented(wire.ProgrammeIn),
)
async def send_programme(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    request: Request,
    options: FileOptions,
    series: Line | None = None,
    dry_run: bool = False,
    again: bool = False,
) -> Response:
    async with bodies.in_turn(request):
        given, file = await bodies.programme(request, options, series, code)
        named = str(given.how["series"]) if "series" in given.how and not series else None
        periods = given.periods
        stored = await programmes.receive(
            gateway, caller, code, periods, file, dry_run=dry_run, again=again, named_unit=named
        )
        warnings = given.warnings + stored["warnings"]
        stored |= {"warnings": warnings, "how": given.how, "dry_run": dry_run}
        return answer(wire.ProgrammeStored, stored, 200 if dry_run else 201)


@router.get("/units/{code}/programmes", response_model=Listing[wire.ProgrammeOut])
async def list_programmes(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ById, window: Window
) -> Response:
    search = partial(programmes.search, gateway, caller, code, window=window)
    return await page.of_large(search, "id", encoder(wire.ProgrammeOut), at_once=SERIES_AT_ONCE)


@router.post("/orders/{order_id}/programme", response_model=OrderOut)
async def adopt_programme(
    gateway: TheGateway, caller: TheCaller, order_id: Id, body: wire.AdoptionIn
) -> OrderView:
    """Give an order a programme, in the quarter-hours that have none or an annulled one."""
    return await adoptions.adopt(gateway, caller, order_id, body.programme_id, body.reason)


@router.post(
    "/units/{code}/unavailabilities", status_code=201, response_model=wire.UnavailabilityStored
)
async def declare_unavailability(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.UnavailabilityIn
) -> Row:
    return await unavailabilities.declare(gateway, caller, code, body.to_declaration())


@router.post(f"{_UNAVAILABILITY}/decision", response_model=wire.UnavailabilityStored)
async def decide_unavailability(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    unavailability_id: Id,
    body: wire.ClaimDecisionIn,
) -> Row:
    """Accept or refuse a planned outage, or force majeure for a forced one."""
    return await outages.decide(
        gateway, caller, code, unavailability_id, body.reason, body.revision, accepted=body.accepted
    )


@router.delete(_UNAVAILABILITY, response_model=wire.UnavailabilityStored)
async def withdraw_unavailability(
    gateway: TheGateway, caller: TheCaller, code: Code, unavailability_id: Id
) -> Row:
    return await unavailabilities.withdraw(gateway, caller, code, unavailability_id)


@router.post(f"{_UNAVAILABILITY}/annul", response_model=wire.UnavailabilityStored)
async def annul_unavailability(
    gateway: TheGateway, caller: TheCaller, code: Code, unavailability_id: Id, body: GroundsIn
) -> Row:
    """Withdraw it from its start, as one declared by mistake."""
    return await unavailabilities.annul(gateway, caller, code, unavailability_id, body.reason)


@router.get("/units/{code}/unavailabilities", response_model=Listing[wire.UnavailabilityOut])
async def list_unavailabilities(
    gateway: TheGateway, caller: TheCaller, code: Code, page: ById, window: Window
) -> Row:
    return page.of(await unavailabilities.search(gateway, caller, code, page, window), "id")


def _calendar(year: int, periods: list[Period]) -> Row:
    return {"year": year, "hours": sum(p.hours for p in periods), "periods": sorted(periods)}
