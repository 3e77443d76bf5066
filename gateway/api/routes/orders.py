"""Orders, their progress and their verifications."""

from functools import partial

import msgspec
from fastapi import APIRouter, Response

from gateway.activations import dossiers, orders, verdicts
from gateway.activations.records import OrderView
from gateway.api.answers import encoder
from gateway.api.dependencies import AnyId, Id, TheCaller, TheGateway
from gateway.api.paging import ORDERS_AT_ONCE, ByCode, ById, Window
from gateway.api.schemas import orders as wire
from gateway.api.schemas.fields import Code, Listing, ReasonIn, reason_in
from gateway.core.database.connections import Row
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Status
from gateway.orders.rules.progress import Progress
from gateway.orders.rules.verification import Verdict
from gateway.orders.store.orders import OrderFilter
from gateway.service_names import Service

router = APIRouter(tags=["orders"])


@router.get("/orders", response_model=Listing[wire.OrderOut])
async def list_orders(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    window: Window,
    activation_id: AnyId = None,
    unit: Code | None = None,
    provider: Code | None = None,
    site: Code | None = None,
    status: Status | None = None,
    verdict: Verdict | None = None,
    waiting_for: Wait | None = None,
    service: Service | None = None,
) -> Response:
    where = OrderFilter(
        window, activation_id, unit, provider, site, status, verdict, None, service, waiting_for
    )
    search = partial(orders.search, gateway, caller, where=where)
    return await page.of_large(search, "id", encoder(wire.OrderOut), at_once=ORDERS_AT_ONCE)


@router.get("/orders/{order_id}", response_model=wire.OrderOut)
async def get_order(gateway: TheGateway, caller: TheCaller, order_id: Id) -> OrderView:
    return await orders.get(gateway, caller, order_id)


@router.get("/orders/{order_id}/deliveries", response_model=Listing[wire.DeliveryOut])
async def list_deliveries(
    gateway: TheGateway,
    caller: TheCaller,
    order_id: Id,
    page: ByCode,
    acknowledged: bool | None = None,
) -> Row:
    """Each site and provider that is sent the order, with its limits and its acknowledgement."""
    return page.of(await orders.deliveries(gateway, caller, order_id, page, acknowledged), "login")


@router.post("/orders/{order_id}/ack", response_model=wire.OrderOut)
async def acknowledge_order(
    gateway: TheGateway, caller: TheCaller, order_id: Id, body: wire.AckIn
) -> OrderView:
    return await orders.acknowledge(gateway, caller, order_id, body.version, body.note)


@router.post("/orders/{order_id}/decline", response_model=wire.OrderOut)
async def decline_order(
    gateway: TheGateway, caller: TheCaller, order_id: Id, body: ReasonIn | None = None
) -> OrderView:
    """The order stands and is verified all the same; its power shows as at risk."""
    return await orders.decline(gateway, caller, order_id, reason_in(body))


@router.post("/orders/{order_id}/cancel", response_model=wire.OrderOut)
async def cancel_order(
    gateway: TheGateway, caller: TheCaller, order_id: Id, body: ReasonIn | None = None
) -> OrderView:
    """Cancel an order that has not started, or release one that is running."""
    return await orders.cancel(gateway, caller, order_id, reason_in(body))


@router.post("/orders/{order_id}/decision", response_model=wire.OrderOut)
async def decide_order(
    gateway: TheGateway, caller: TheCaller, order_id: Id, body: wire.DecisionIn
) -> OrderView:
    """Make a verdict final. It stands, whatever data comes, until an operator changes it."""
    verdict = Verdict(body.verdict)
    return await verdicts.decide(gateway, caller, order_id, verdict, body.reason, body.revision)


@router.get("/orders/{order_id}/verifications", response_model=Listing[wire.RevisionOut])
async def list_verifications(
    gateway: TheGateway, caller: TheCaller, order_id: Id, page: ById
) -> Response:
    """Every revision, oldest first, down to each site's figures."""
    search = partial(dossiers.revisions, gateway, caller, order_id)
    return await page.of_large(search, "revision", _encode_revision, at_once=1)


def _encode_revision(document: Row) -> bytes:
    """Encode a revision. Its sites' figures may be very many, so they go out as stored."""
    bare = document | {"periods": [period | {"sites": []} for period in document["periods"]]}
    shown = wire.RevisionOut.model_validate(bare).model_dump(mode="json")
    for period, stored in zip(shown["periods"], document["periods"], strict=True):
        period["sites"] = stored["sites"]
    return msgspec.json.encode(shown)


@router.get("/orders/{order_id}/progress", response_model=wire.ProgressOut)
async def get_progress(gateway: TheGateway, caller: TheCaller, order_id: Id) -> Progress:
    """What is being delivered, the allowance spent, and where the order is heading.

    A guide, never a verdict.
    """
    return await dossiers.progress_of(gateway, caller, order_id)
