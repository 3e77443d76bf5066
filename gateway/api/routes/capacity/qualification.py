"""Units' qualification as providers of the service."""

from typing import Annotated

from fastapi import APIRouter, Path

from gateway.api.dependencies import TheCaller, TheGateway
from gateway.api.paging import ByCode
from gateway.api.schemas.capacity.qualification import QualificationIn, QualificationOut, TickIn
from gateway.api.schemas.fields import Code, GroundsIn, Listing, ReasonIn, reason_in
from gateway.capacity.participation import qualification
from gateway.capacity.participation.rules.qualification import REQUIREMENTS, QualificationStatus
from gateway.capacity.participation.store.qualifications import QualificationFilter
from gateway.core.database.connections import Row

router = APIRouter(tags=["qualification"])

_PATH = "/units/{code}/qualification"


@router.get("/qualifications", response_model=Listing[QualificationOut])
async def list_qualifications(
    gateway: TheGateway,
    caller: TheCaller,
    page: ByCode,
    provider: Code | None = None,
    status: QualificationStatus | None = None,
    withdrawal_to_confirm: bool | None = None,
) -> Row:
    """Each unit's latest. A unit with none is taken as qualified outside Relevo."""
    where = QualificationFilter(provider, status=status)
    found = await qualification.search(gateway, caller, page, where, withdrawal_to_confirm)
    return page.of(found, "unit")


@router.get(_PATH, response_model=QualificationOut)
async def get_qualification(gateway: TheGateway, caller: TheCaller, code: Code) -> Row:
    return await qualification.get(gateway, caller, code)


@router.post(f"{_PATH}/open", response_model=QualificationOut)
async def open_qualification(
    gateway: TheGateway, caller: TheCaller, code: Code, body: QualificationIn | None = None
) -> Row:
    """Say that a unit must qualify in Relevo, so that a missed deadline shows."""
    body = body or QualificationIn()
    return await qualification.expect(gateway, caller, code, body.delivery_on, body.cross_border)


@router.post(f"{_PATH}/request", response_model=QualificationOut)
async def request_qualification(
    gateway: TheGateway, caller: TheCaller, code: Code, body: QualificationIn | None = None
) -> Row:
    body = body or QualificationIn()
    return await qualification.request(gateway, caller, code, body.delivery_on, body.cross_border)


@router.put(f"{_PATH}/requirements/{{number}}", response_model=QualificationOut)
async def check_requirement(
    gateway: TheGateway,
    caller: TheCaller,
    code: Code,
    number: Annotated[int, Path(ge=1, le=len(REQUIREMENTS))],
    body: TickIn,
) -> Row:
    return await qualification.tick(gateway, caller, code, number, body.met, body.evidence)


@router.post(f"{_PATH}/grant", response_model=QualificationOut)
async def grant_qualification(
    gateway: TheGateway, caller: TheCaller, code: Code, body: ReasonIn | None = None
) -> Row:
    """Once every requirement is met."""
    reason = reason_in(body)
    return await qualification.decide(gateway, caller, code, QualificationStatus.QUALIFIED, reason)


@router.post(f"{_PATH}/refuse", response_model=QualificationOut)
async def refuse_qualification(
    gateway: TheGateway, caller: TheCaller, code: Code, body: GroundsIn
) -> Row:
    refused = QualificationStatus.REFUSED
    return await qualification.decide(gateway, caller, code, refused, body.reason)
