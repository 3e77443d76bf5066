"""Activations of both services, and the capacity queue."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Response

from gateway.activations import activations, amendments
from gateway.api.answers import answer, encoder
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById, Window
from gateway.api.schemas import activations as wire
from gateway.api.schemas.activations import activation_fields
from gateway.api.schemas.fields import Line, Listing, ReasonIn, reason_in
from gateway.capacity.ordering import queue as queue_service
from gateway.core.database.connections import Row
from gateway.orders.rules.orders import ActivationKind

router = APIRouter(tags=["activations"])


@router.post(
    "/activations",
    status_code=201,
    response_model=wire.ActivationPlanned,
    responses={200: {"model": wire.ActivationPlanned, "description": "A dry run."}},
)
async def issue_activation(
    gateway: TheGateway,
    caller: TheCaller,
    body: wire.ActivationIn,
    idempotency_key: Annotated[Line | None, Header()] = None,
) -> Response:
    """Order a reduction or an interruption. The same Idempotency-Key gives the same activation.

    With no key, a request for what a live activation already asks is refused.
    """
    view = await activations.issue(
        gateway, caller, body.to_request(), body.options, idempotency_key
    )
    return answer(wire.ActivationPlanned, activation_fields(view), 200 if body.dry_run else 201)


@router.get("/activations", response_model=Listing[wire.ActivationOut])
async def list_activations(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    kind: ActivationKind | None = None,
) -> Response:
    search = partial(activations.search, gateway, caller, window=window, kind=kind)
    encode = encoder(wire.ActivationOut)
    return await page.of_large(
        search, "id", lambda view: encode(activation_fields(view)), at_once=1
    )


@router.get("/activations/{activation_id}", response_model=wire.ActivationOut)
async def get_activation(gateway: TheGateway, caller: TheCaller, activation_id: Id) -> Response:
    view = await activations.get(gateway, caller, activation_id)
    return answer(wire.ActivationOut, activation_fields(view))


@router.post("/activations/{activation_id}/amend", response_model=wire.ActivationPlanned)
async def amend_activation(
    gateway: TheGateway, caller: TheCaller, activation_id: Id, body: wire.AmendmentIn | None = None
) -> Response:
    """Change the need or the end. With neither, replace the power that is at risk."""
    body = body or wire.AmendmentIn()
    view = await amendments.amend(
        gateway, caller, activation_id, body.to_amendment(), body.options, body.reason
    )
    return answer(wire.ActivationPlanned, activation_fields(view))


@router.post("/activations/{activation_id}/cancel", response_model=wire.ActivationOut)
async def cancel_activation(
    gateway: TheGateway, caller: TheCaller, activation_id: Id, body: ReasonIn | None = None
) -> Response:
    """Cancel the orders that have not started, and release those that are running."""
    view = await activations.cancel(gateway, caller, activation_id, reason_in(body))
    return answer(wire.ActivationOut, activation_fields(view))


@router.get("/queue", response_model=Listing[wire.QueuedOut])
async def list_queue(gateway: TheGateway, caller: TheCaller, page: ById) -> Row:
    return page.of(await queue_service.search(gateway, caller, page), "position")
