"""Activations and the queue."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Header, Response

from gateway.activations import activations, amendments
from gateway.activations.rules.amendments import Amendment
from gateway.api.answers import answer, encoder
from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById, Window
from gateway.api.schemas.activations import (
    ActivationIn,
    ActivationOut,
    ActivationPlanned,
    AmendmentIn,
    QueuedOut,
    activation_fields,
)
from gateway.api.schemas.fields import Line, Listing, ReasonIn
from gateway.capacity.ordering import queue as queue_service
from gateway.core.database.connections import Row
from gateway.orders.rules.orders import ActivationKind

router = APIRouter(tags=["activations"])


@router.post(
    "/activations",
    status_code=201,
    response_model=ActivationPlanned,
    responses={200: {"model": ActivationPlanned, "description": "A dry run."}},
)
async def issue_activation(
    gateway: TheGateway,
    caller: TheCaller,
    body: ActivationIn,
    idempotency_key: Annotated[Line | None, Header()] = None,
) -> Response:
    """Order a reduction or an interruption. The same Idempotency-Key gives the same activation.

    With no key, a request for what a live activation already asks is refused.
    """
    view = await activations.issue(
        gateway, caller, body.to_request(), body.options, idempotency_key
    )
    return answer(ActivationPlanned, activation_fields(view), 200 if body.dry_run else 201)


@router.get("/activations", response_model=Listing[ActivationOut])
async def list_activations(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    kind: ActivationKind | None = None,
) -> Response:
    search = partial(activations.search, gateway, caller, window=window, kind=kind)
    encode = encoder(ActivationOut)
    return await page.of_large(
        search, "id", lambda view: encode(activation_fields(view)), at_once=1
    )


@router.get("/activations/{activation_id}", response_model=ActivationOut)
async def get_activation(gateway: TheGateway, caller: TheCaller, activation_id: Id) -> Response:
    return answer(
        ActivationOut, activation_fields(await activations.get(gateway, caller, activation_id))
    )


@router.post("/activations/{activation_id}/amend", response_model=ActivationPlanned)
async def amend_activation(
    gateway: TheGateway, caller: TheCaller, activation_id: Id, body: AmendmentIn | None = None
) -> Response:
    """Change the need or the end. With neither, replace the power that is at risk."""
    body = body or AmendmentIn()
    amendment = Amendment(body.need_kw, body.end)
    view = await amendments.amend(
        gateway, caller, activation_id, amendment, body.options, body.reason
    )
    return answer(ActivationPlanned, activation_fields(view))


@router.post("/activations/{activation_id}/cancel", response_model=ActivationOut)
async def cancel_activation(
    gateway: TheGateway, caller: TheCaller, activation_id: Id, body: ReasonIn | None = None
) -> Response:
    """Cancel the orders that have not started, and release those that are running."""
    view = await activations.cancel(gateway, caller, activation_id, body.reason if body else None)
    return answer(ActivationOut, activation_fields(view))


@router.get("/queue", response_model=Listing[QueuedOut])
async def list_queue(gateway: TheGateway, caller: TheCaller, page: ById) -> Row:
    return page.of(await queue_service.search(gateway, caller, page), "position")
