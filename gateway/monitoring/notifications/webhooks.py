"""Registering webhooks, testing them, and reading their logs."""

import secrets
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import replace

from adapters.notify.guard import check_url
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Language
from gateway.events.rules.alarms import EventType
from gateway.events.store import events
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.receivers import NotificationState, ReceiverState
from gateway.monitoring.notifications.store import log, outbox, webhooks
from gateway.monitoring.notifications.store.log import LogFilter
from gateway.monitoring.notifications.store.webhooks import WebhookFilter
from gateway.registry import scope

OWNERS = (Role.OPERATOR, Role.METERING, Role.ANALYST, Role.PROVIDER)

_MOST_OF_A_PROVIDER = 20
_MOST_OF_THE_STAFF = 100


async def create(
    gateway: Gateway,
    caller: Caller,
    url: str,
    types: Sequence[EventType] | None,
    language: Language,
) -> Row:
    """Register a webhook for the events from now on, and return it with its secret."""
    caller.require(*OWNERS)
    origin = check_url(url, Channels.of(gateway).webhook_networks).origin
    secret = f"whsec_{b64encode(secrets.token_bytes(32)).decode()}"
    most = _MOST_OF_A_PROVIDER if caller.provider else _MOST_OF_THE_STAFF
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        if await webhooks.count_of(tx.conn, caller.provider) >= most:
            raise ConflictError("too_many_webhooks", most=most)
        webhook_id = await webhooks.add(
            tx.conn,
            origin,
            caller.provider,
            url=url,
            secret=secret,
            types=types and list(dict.fromkeys(types)),
            language=language,
            token_id=caller.token_id,
            created_by=caller.name,
            created_at=tx.now,
            last_event_id=await events.last_id(tx.conn),
        )
        await tx.audit(caller, "webhook.create", f"webhook:{webhook_id}", to=origin, types=types)
        return await _find(tx, caller, webhook_id) | {"secret": secret}


async def search(gateway: Gateway, caller: Caller, page: Page) -> list[Row]:
    async with gateway.read() as tx:
        return await webhooks.search(tx.conn, page, _visible(caller))


async def get(gateway: Gateway, caller: Caller, webhook_id: int) -> Row:
    async with gateway.read() as tx:
        return await _find(tx, caller, webhook_id)


async def delete(gateway: Gateway, caller: Caller, webhook_id: int) -> Row:
    caller.require(*OWNERS)
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        webhook = await _find(tx, caller, webhook_id)
        await webhooks.remove(tx.conn, webhook_id)
        details = {"to": webhook["address"], "waiting": webhook["waiting"]}
        await tx.audit(caller, "webhook.delete", f"webhook:{webhook_id}", **details)
    return webhook | {"state": ReceiverState.STOPPED}


async def test(gateway: Gateway, caller: Caller, webhook_id: int) -> Row:
    """Queue a test call, and return its entry in the log."""
    caller.require(*OWNERS)
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        webhook = await _find(tx, caller, webhook_id)
        if webhook["state"] == ReceiverState.STOPPED:
            raise ConflictError("webhook_stopped", webhook=webhook_id)
        test_id = await outbox.add_test(tx.conn, webhook_id, webhook["language"], tx.now)
        await tx.audit(caller, "webhook.test", f"webhook:{webhook_id}")
        return (await log.search(tx.conn, Page(), LogFilter(id=test_id)))[0]


async def deliveries(
    gateway: Gateway, caller: Caller, webhook_id: int, page: Page, state: NotificationState | None
) -> list[Row]:
    async with gateway.read() as tx:
        await _find(tx, caller, webhook_id)
        return await log.search(tx.conn, page, LogFilter(state=state, webhook_id=webhook_id))


def _visible(caller: Caller) -> WebhookFilter:
    """A provider has all of its own. Staff who may not read tokens have only those they made."""
    scope.require_reader(caller)
    if caller.role in (Role.ADMIN, Role.AUDITOR, Role.PROVIDER):
        return WebhookFilter(provider=caller.provider)
    if caller.token_id is None:
        return WebhookFilter(user=caller.name)
    return WebhookFilter(token_id=caller.token_id)


async def _find(tx: Transaction, caller: Caller, webhook_id: int) -> Row:
    if found := await webhooks.search(tx.conn, Page(), replace(_visible(caller), id=webhook_id)):
        return found[0]
    raise scope.not_found("webhook", webhook_id)
