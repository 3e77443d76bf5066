"""Turning a receiver's waiting notifications into its next message."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from pydantic_core import to_json

from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.events.store import events
from gateway.monitoring.notifications import links, news
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules import wording
from gateway.monitoring.notifications.rules.escalation import AlarmNews, OrderNews
from gateway.monitoring.notifications.rules.receivers import Channel, NotificationKind
from gateway.monitoring.notifications.rules.wording import Letter
from gateway.monitoring.notifications.store import escalations, outbox, webhooks

if TYPE_CHECKING:
    from adapters.notify.webhook import WebhookClient

News = TypeVar("News", OrderNews, AlarmNews)


@dataclass(frozen=True, slots=True)
class Parcel:
    """One message, ready to go once the transaction that made it has been committed."""

    notifications: Sequence[Row]
    send: Callable[[], Awaitable[None]]


class WebhookCourier:
    """Takes one event at a time, over one connection."""

    def __init__(self) -> None:
        self._client: WebhookClient | None = None

    async def aclose(self) -> None:
        if self._client:
            await self._client.aclose()

    async def next_parcel(self, tx: Transaction, receiver: Row) -> Parcel | None:
        from adapters.notify.webhook import WebhookClient  # noqa: PLC0415 - it imports httpx

        if not (webhook := await webhooks.to_call(tx.conn, receiver["id"])):
            await outbox.drop(tx.conn, receiver["id"])
            return None
        if waiting := await outbox.waiting(tx.conn, receiver["id"], NotificationKind.TEST):
            message_id = f"test_{waiting[0]['id']}"
            event = {"id": 0, "at": waiting[0]["queued_at"], "type": "webhook.test"}
            event |= {"provider": receiver["provider"], "order_id": None, "data": {}}
        elif waiting := await outbox.waiting(tx.conn, receiver["id"], NotificationKind.EVENT):
            event = await events.get(tx.conn, waiting[0]["event_id"], webhook["language"])
            message_id = f"msg_{receiver['id']}_{event['id']}"  # the same even after a restore
        else:
            return None
        channels = Channels.of(tx.gateway)
        self._client = self._client or WebhookClient(
            webhook["url"], webhook["secret"], channels.webhook_networks, channels.ca_file
        )
        return Parcel(waiting, partial(self._client.call, message_id, to_json(event).decode()))


class PersonCourier:
    """Takes all the orders that wait in one message, and all the alarms in another."""

    async def aclose(self) -> None:
        pass

    async def next_parcel(self, tx: Transaction, receiver: Row) -> Parcel | None:
        if not (found := await _next_letter(tx, receiver)):
            return None
        carried, letter = found
        channels, sandbox = Channels.of(tx.gateway), tx.gateway.sandbox
        name, language = carried[-1]["contact"], carried[-1]["language"]
        if receiver["channel"] == Channel.EMAIL:
            assert channels.mail
            subject, body = letter.mail(name, language, sandbox=sandbox)
            return Parcel(carried, partial(channels.mail.send, receiver["address"], subject, body))
        assert channels.sms
        text = letter.sms(language, sandbox=sandbox)
        return Parcel(carried, partial(channels.sms.send, receiver["address"], text))


async def _next_letter(tx: Transaction, receiver: Row) -> tuple[list[Row], Letter] | None:
    if tests := await outbox.waiting(tx.conn, receiver["id"], NotificationKind.TEST):
        return tests, wording.of_test()
    if not await news.is_contact(tx, receiver):
        await outbox.drop(tx.conn, receiver["id"])
        return None
    console = Channels.of(tx.gateway).public_url
    carried, orders = await _fresh(tx, receiver, NotificationKind.ORDER, news.of_orders)
    orders.sort(key=lambda each: (each.order.period.start, each.order.id))
    if orders and receiver["provider"]:
        link = await links.create(tx, carried[-1], orders)
        return carried, wording.to_provider(orders, tx.now, link)
    if orders:
        providers = {each.order.provider for each in orders}
        contacts = await escalations.providers_contacts(tx.conn, providers, tx.now)
        return carried, wording.to_operator(orders, contacts, console)
    if not receiver["takes_alarms"]:
        return None
    carried, alarms = await _fresh(tx, receiver, NotificationKind.ALARM, news.of_alarms)
    return (carried, wording.of_alarms(alarms, console)) if alarms else None


async def _fresh(
    tx: Transaction,
    receiver: Row,
    kind: NotificationKind,
    load: Callable[[Transaction, Sequence[Row]], Awaitable[list[News]]],
) -> tuple[list[Row], list[News]]:
    """Return what waits and is still worth telling, with its news. Drop the rest."""
    if not (waiting := await outbox.waiting(tx.conn, receiver["id"], kind)):
        return [], []
    carried, stale, distinct = [], [], {}
    for row, what in zip(waiting, await load(tx, waiting), strict=True):
        if what.is_worth_telling(tx.now, receiver["provider"], is_first=row["is_first"]):
            carried.append(row)
            distinct[row["order_id"], row["alarm_id"]] = what
        else:
            stale.append(row["id"])
    await outbox.drop(tx.conn, receiver["id"], stale)
    return carried, list(distinct.values())
