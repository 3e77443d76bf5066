"""Claims against an advance."""

from urllib.parse import quote

from fastapi import APIRouter, Request, Response

from gateway.api import bodies
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.routes.metering import get_upload
from gateway.api.schemas.fields import Code, Line, Listing
from gateway.api.schemas.settlement.claims import ClaimAnswerIn, ClaimIn, ClaimOut
from gateway.api.schemas.settlement.statements import AnyPeriod, ThePeriod
from gateway.core.access import Role
from gateway.core.database.connections import Row
from gateway.settlement import claims
from gateway.settlement.rules.claims import ClaimStatus
from gateway.settlement.store.claims import ClaimFilter

router = APIRouter(tags=["settlement"])

_ANY_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.post("/settlements/{period}/claims", response_model=ClaimOut, status_code=201)
async def file_claim(
    gateway: TheGateway, caller: TheCaller, period: ThePeriod, body: ClaimIn
) -> Row:
    """From the advance until its `claims_until`."""
    return await claims.file(gateway, caller, period, body.claim, body.provider)


@router.get("/claims", response_model=Listing[ClaimOut])
async def list_claims(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    period: AnyPeriod,
    provider: Code | None = None,
    status: ClaimStatus | None = None,
) -> Row:
    where = ClaimFilter(provider, period, status)
    return page.of(await claims.search(gateway, caller, page, where), "id")


@router.get("/claims/{claim_id}", response_model=ClaimOut)
async def get_claim(gateway: TheGateway, caller: TheCaller, claim_id: Id) -> Row:
    return await claims.get(gateway, caller, claim_id)


@router.post(
    "/claims/{claim_id}/evidence",
    response_model=ClaimOut,
    openapi_extra={"requestBody": {"required": True, "content": _ANY_FILE}},
)
async def add_claim_evidence(
    gateway: TheGateway, caller: TheCaller, claim_id: Id, request: Request, name: Line = "evidence"
) -> Row:
    """Any file, as the body. It is kept as it came, and never read."""
    caller.require(Role.PROVIDER)  # before taking in a large body
    file = bodies.as_file(await bodies.read(request, bodies.TABLE_BYTES), None)
    return await claims.add_evidence(gateway, caller, claim_id, name, file)


@router.get("/claims/{claim_id}/evidence/{upload_id}", response_class=Response)
async def get_claim_evidence(
    gateway: TheGateway, caller: TheCaller, claim_id: Id, upload_id: Id
) -> Response:
    """The file, byte for byte, as a download under its own name."""
    name = await claims.evidence_name(gateway, caller, claim_id, upload_id)
    response = await get_upload(gateway, caller, upload_id)
    response.headers["Content-Disposition"] += f"; filename*=UTF-8''{quote(name, safe='')}"
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response


@router.post("/claims/{claim_id}/answer", response_model=ClaimOut)
async def answer_claim(
    gateway: TheGateway, caller: TheCaller, claim_id: Id, body: ClaimAnswerIn
) -> Row:
    """Upholding moves no money: correct the data, and then close or resettle."""
    return await claims.answer(gateway, caller, claim_id, ClaimStatus(body.outcome), body.reason)
