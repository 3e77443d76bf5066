"""The link in a message, with which a contact acknowledges the versions that it told of."""

import secrets
from base64 import b32encode
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from gateway.activations.orders import record_acknowledgement
from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.core.messages import Language
from gateway.monitoring.notifications import news
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.escalation import OrderNews, VersionState
from gateway.monitoring.notifications.store import escalations
from gateway.orders.rules.orders import Order
from gateway.registry.tokens import digest

_LASTS_AFTER_END = timedelta(days=7)  # meanwhile it says that the order has ended


@dataclass(frozen=True, slots=True)
class Link:
    contact: Caller
    language: Language
    orders: list[OrderNews]
    now: datetime

    @property
    def open(self) -> list[Order]:
        """The orders whose version still waits for its acknowledgement."""
        return [each.order for each in self.orders if each.state(self.now) is VersionState.OPEN]


async def create(tx: Transaction, notification: Row, orders: Sequence[OrderNews]) -> str:
    """Return a new link. Only the hash of its 128 bits is stored."""
    secret = b32encode(secrets.token_bytes(16)).decode().rstrip("=").lower()
    await escalations.add_link(
        tx.conn,
        sha256=digest(secret),
        receiver_id=notification["receiver_id"],
        contact=notification["contact"],
        language=notification["language"],
        order_ids=[each.order.id for each in orders],
        versions=[each.version for each in orders],
        expires_at=max(each.order.period.end for each in orders) + _LASTS_AFTER_END,
    )
    return f"{Channels.of(tx.gateway).public_url}/ack/{secret}"


async def get(gateway: Gateway, secret: str) -> Link | None:
    async with gateway.read() as tx:
        return await _load(tx, secret)


async def acknowledge(gateway: Gateway, secret: str, order_ids: Sequence[int]) -> None:
    """Acknowledge these of the link's orders, where its version still waits for that."""
    async with gateway.write(Lock.ORDERS) as tx:
        if not (link := await _load(tx, secret)):
            return
        for order in link.open:
            if order.id in order_ids:
                await record_acknowledgement(tx, link.contact, order, by_link=True)


async def _load(tx: Transaction, secret: str) -> Link | None:
    """Return a link, unless it is unknown, has expired, or went to a former contact."""
    row = await escalations.link(tx.conn, digest(secret), tx.now)
    if not row or not await news.is_contact(tx, row):
        return None
    name = f"{row['contact']} ({row['address']})" if row["contact"] else row["address"]
    pairs = zip(row["order_ids"], row["versions"], strict=True)
    orders = await news.of_orders(tx, [{"order_id": o, "version": v} for o, v in pairs])
    return Link(Caller(name, Role.PROVIDER, row["provider"]), row["language"], orders, tx.now)
