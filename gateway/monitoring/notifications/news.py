"""Loading what people are told of, and the contacts who are told."""

from collections.abc import Sequence

from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.monitoring.notifications.rules.escalation import AlarmNews, OrderNews
from gateway.monitoring.notifications.rules.receivers import addresses_of
from gateway.monitoring.notifications.store import escalations
from gateway.orders.store import order_versions, orders


async def of_orders(tx: Transaction, wanted: Sequence[Row]) -> list[OrderNews]:
    """Return the news of each `order_id` and `version`."""
    found = {o.id: o for o in await orders.by_ids(tx.conn, [each["order_id"] for each in wanted])}
    obeyed = await order_versions.still_obeyed(tx.conn, tx.now)
    taken_up = await escalations.taken_up(tx.conn)
    return [
        OrderNews(found[order_id], version, order_id in obeyed, (order_id, version) in taken_up)
        for order_id, version in ((each["order_id"], each["version"]) for each in wanted)
    ]


async def of_alarms(tx: Transaction, wanted: Sequence[Row]) -> list[AlarmNews]:
    """Return the news of each `alarm_id`, with its `order_id`."""
    alarms = await escalations.alarms_by_id(tx.conn, [each["alarm_id"] for each in wanted])
    found = {o.id: o for o in await orders.by_ids(tx.conn, [each["order_id"] for each in wanted])}
    return [AlarmNews(alarms[each["alarm_id"]], found.get(each["order_id"])) for each in wanted]


async def contacts_of(tx: Transaction, provider: str | None) -> list[Row]:
    """Return a provider's contacts, or with None the operator's."""
    if provider is None:
        return await escalations.operator_contacts(tx.conn)
    return (await escalations.providers_contacts(tx.conn, [provider], tx.now))[provider]


async def is_contact(tx: Transaction, receiver: Row) -> bool:
    """Say whether an address is still that of a contact of its provider, or of the operator."""
    contacts = await contacts_of(tx, receiver["provider"])
    return any(addresses_of(c).get(receiver["channel"]) == receiver["address"] for c in contacts)
