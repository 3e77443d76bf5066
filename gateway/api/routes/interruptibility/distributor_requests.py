"""Distributors' requests for an interruption."""

from fastapi import APIRouter, Response

from gateway.api.answers import answer
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.schemas.activations import ActivationPlanned, activation_fields
from gateway.api.schemas.fields import Listing
from gateway.api.schemas.interruptibility import distributor_requests as wire
from gateway.core.database.connections import Row
from gateway.interruptibility.ordering import distributor_requests
from gateway.interruptibility.ordering.rules.distributor_requests import RequestStatus

router = APIRouter(tags=["interruptibility"])


@router.post(
    "/distributor-requests", response_model=wire.DistributorRequestRecorded, status_code=201
)
async def record_distributor_request(
    gateway: TheGateway, caller: TheCaller, body: wire.DistributorRequestIn
) -> Row:
    """A late one is recorded too. The same request again, while it is open, records nothing."""
    return await distributor_requests.record(gateway, caller, body.request, body.received_at)


@router.get("/distributor-requests", response_model=Listing[wire.DistributorRequestOut])
async def list_distributor_requests(
    gateway: TheGateway, caller: TheCaller, page: ById, status: RequestStatus | None = None
) -> Row:
    return page.of(await distributor_requests.search(gateway, caller, page, status), "id")


@router.get("/distributor-requests/{request_id}", response_model=wire.DistributorRequestOut)
async def get_distributor_request(gateway: TheGateway, caller: TheCaller, request_id: Id) -> Row:
    return await distributor_requests.get(gateway, caller, request_id)


@router.post(
    "/distributor-requests/{request_id}/approve",
    status_code=201,
    response_model=ActivationPlanned,
    responses={200: {"model": ActivationPlanned, "description": "A dry run."}},
)
async def approve_distributor_request(
    gateway: TheGateway, caller: TheCaller, request_id: Id, body: wire.DistributorApprovalIn
) -> Response:
    """Interrupt providers on its network, and give that activation."""
    view = await distributor_requests.approve(
        gateway, caller, request_id, body.approval, body.options
    )
    return answer(ActivationPlanned, activation_fields(view), 200 if body.dry_run else 201)


@router.post("/distributor-requests/{request_id}/reject", response_model=wire.DistributorRequestOut)
async def reject_distributor_request(
    gateway: TheGateway, caller: TheCaller, request_id: Id, body: wire.DistributorRejectionIn
) -> Row:
    return await distributor_requests.reject(gateway, caller, request_id, body.reason)
