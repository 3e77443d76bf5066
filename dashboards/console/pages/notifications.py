"""Webhooks, e-mail and SMS: their state, their logs, and who is told."""

from fastapi import Response

from dashboards.console.listing import NewestFirst
from dashboards.console.visit import MenuEntry, TheVisit, Visit, page_router
from gateway.api.dependencies import Id
from gateway.core.database.connections import Page, Row
from gateway.monitoring.notifications import people, webhooks
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.receivers import NotificationState
from gateway.monitoring.notifications.store.log import LogFilter

router = page_router()

MENU = (MenuEntry(405, "/notifications", "Notifications"),)


@router.get("/notifications")
async def overview(visit: TheVisit, page: NewestFirst) -> Response:
    who = visit.gateway, visit.caller
    return visit.page(
        "notifications/overview.html",
        channels=await people.channels(*who),
        public_url=Channels.of(visit.gateway).public_url,
        operators=None if visit.caller.provider else await people.operator_contacts(*who),
        webhooks=await webhooks.search(*who, Page()),
        may_own=visit.may(*webhooks.OWNERS),
        sent=page.of(await people.search(*who, page, LogFilter()), "id"),
    )


@router.get("/notifications/webhooks/{webhook_id}")
async def one_webhook(
    visit: TheVisit, webhook_id: Id, page: NewestFirst, state: NotificationState | None = None
) -> Response:
    who = visit.gateway, visit.caller
    return visit.page(
        "notifications/webhook.html",
        webhook=await webhooks.get(*who, webhook_id),
        may_own=visit.may(*webhooks.OWNERS),
        deliveries=page.of(await webhooks.deliveries(*who, webhook_id, page, state), "id"),
        state=state,
    )


async def of_order(visit: Visit, order_id: int) -> Row:
    """Return what `notifications/order.html` shows."""
    where = LogFilter(order_id=order_id)
    return {
        "sent": await people.search(visit.gateway, visit.caller, Page(), where),
        "is_on": bool(Channels.of(visit.gateway).to_people),
    }
