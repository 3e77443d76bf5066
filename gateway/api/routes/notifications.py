"""Webhooks, e-mail and SMS."""

from fastapi import APIRouter

from gateway.api.dependencies import AnyId, Id, TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.schemas import notifications as wire
from gateway.api.schemas.fields import Code, Listing
from gateway.core.database.connections import Row
from gateway.monitoring.notifications import people, webhooks
from gateway.monitoring.notifications.rules.receivers import Channel, NotificationState
from gateway.monitoring.notifications.store.log import LogFilter

router = APIRouter(tags=["notifications"])


@router.post("/webhooks", status_code=201, response_model=wire.WebhookCreated)
async def create_webhook(gateway: TheGateway, caller: TheCaller, body: wire.WebhookIn) -> Row:
    """It gets the events that its maker may read, from now on. The secret is shown only here."""
    return await webhooks.create(gateway, caller, body.url, body.types, body.language)


@router.get("/webhooks", response_model=Listing[wire.WebhookOut])
async def list_webhooks(gateway: TheGateway, caller: TheCaller, page: ById) -> Row:
    return page.of(await webhooks.search(gateway, caller, page), "id")


@router.get("/webhooks/{webhook_id}", response_model=wire.WebhookOut)
async def get_webhook(gateway: TheGateway, caller: TheCaller, webhook_id: Id) -> Row:
    return await webhooks.get(gateway, caller, webhook_id)


@router.delete("/webhooks/{webhook_id}", response_model=wire.WebhookOut)
async def delete_webhook(gateway: TheGateway, caller: TheCaller, webhook_id: Id) -> Row:
    """Its log goes with it, and so do the events that still wait."""
    return await webhooks.delete(gateway, caller, webhook_id)


@router.post("/webhooks/{webhook_id}/test", status_code=202, response_model=wire.WebhookDeliveryOut)
async def test_webhook(gateway: TheGateway, caller: TheCaller, webhook_id: Id) -> Row:
    """Queue one call of the type `webhook.test`. The delivery log says how it went."""
    return await webhooks.test(gateway, caller, webhook_id)


@router.get("/webhooks/{webhook_id}/deliveries", response_model=Listing[wire.WebhookDeliveryOut])
async def list_webhook_deliveries(
    gateway: TheGateway,
    caller: TheCaller,
    webhook_id: Id,
    page: ById,
    state: NotificationState | None = None,
) -> Row:
    return page.of(await webhooks.deliveries(gateway, caller, webhook_id, page, state), "id")


@router.get("/notifications", response_model=Listing[wire.NotificationOut])
async def list_notifications(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    provider: Code | None = None,
    order_id: AnyId = None,
    channel: wire.PeoplesChannel | None = None,
    state: NotificationState | None = None,
) -> Row:
    """Who was told of each order and alarm, by e-mail or SMS."""
    where = LogFilter(provider, order_id, Channel(channel) if channel else None, state)
    return page.of(await people.search(gateway, caller, page, where), "id")


@router.get("/notification-channels", response_model=Listing[wire.ChannelOut])
async def list_notification_channels(gateway: TheGateway, caller: TheCaller) -> Row:
    return {"items": await people.channels(gateway, caller), "next": None}


@router.post(
    "/notification-channels/{channel}/test", status_code=202, response_model=wire.NotificationOut
)
async def test_notification_channel(
    gateway: TheGateway, caller: TheCaller, channel: wire.PeoplesChannel, body: wire.ChannelTestIn
) -> Row:
    """Queue one message. `GET /notifications` says how it went."""
    return await people.test(gateway, caller, Channel(channel), body.to, body.language)


@router.get("/operator-contacts", response_model=wire.OperatorContacts)
async def get_operator_contacts(gateway: TheGateway, caller: TheCaller) -> Row:
    return {"contacts": await people.operator_contacts(gateway, caller)}


@router.put("/operator-contacts")
async def put_operator_contacts(
    gateway: TheGateway, caller: TheCaller, body: wire.OperatorContacts
) -> wire.OperatorContacts:
    """Replace the whole list."""
    await people.put_operator_contacts(gateway, caller, body.model_dump()["contacts"])
    return body
