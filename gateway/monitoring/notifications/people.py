"""E-mail and SMS as an admin sees them: the operator's contacts, each channel's state, the log."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Language
from gateway.monitoring.notifications import news
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.receivers import Channel, ReceiverState, addresses_of
from gateway.monitoring.notifications.store import escalations, log, outbox
from gateway.monitoring.notifications.store.log import LogFilter
from gateway.registry import scope

STAFF = tuple(role for role in Role if role is not Role.PROVIDER)


async def operator_contacts(gateway: Gateway, caller: Caller) -> list[Row]:
    caller.require(*STAFF)
    async with gateway.read() as tx:
        return await news.contacts_of(tx, None)


async def put_operator_contacts(gateway: Gateway, caller: Caller, contacts: Sequence[Row]) -> None:
    caller.require()
    for number, contact in enumerate(contacts, 1):
        usable = addresses_of(contact)
        if not usable or (contact["email"] and Channel.EMAIL not in usable):
            raise InvalidError("unreachable_contact", number=number)
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        await escalations.set_operator_contacts(tx.conn, contacts)
        await tx.audit(caller, "operator_contacts.put", "operator_contacts", contacts=contacts)


async def channels(gateway: Gateway, caller: Caller) -> list[Row]:
    """Return the state of e-mail and of SMS. A provider's is that of its own addresses."""
    scope.require_reader(caller)
    servers = Channels.of(gateway).to_people
    async with gateway.read() as tx:
        receivers = await log.peoples_receivers(tx.conn, caller.provider)
        failing = [
            each
            for each in receivers
            if each["state"] == ReceiverState.FAILING
            and (await news.is_contact(tx, each) or _is_latest(each, receivers))
        ]
    states = []
    for channel in (Channel.EMAIL, Channel.SMS):
        own = [each for each in receivers if each["channel"] == channel]
        own_failing = [each for each in failing if each["channel"] == channel]
        delivered_at = max(filter(None, (each["delivered_at"] for each in own)), default=None)
        state = "failing" if own_failing else "ok" if delivered_at else "untried"
        is_shown = channel in servers and caller.provider is None
        states.append(
            {
                "channel": channel,
                "state": state if channel in servers else "off",
                "server": str(servers[channel]) if is_shown else None,
                "delivered_at": delivered_at,
                "waiting": sum(each["waiting"] for each in own),
                "failing": own_failing,
            }
        )
    return states


def _is_latest(failing: Row, receivers: Sequence[Row]) -> bool:
    """Say whether nothing has gone by its channel since it began to fail, as after a bad test."""
    return not any(
        each["channel"] == failing["channel"]
        and each["state"] == ReceiverState.OK
        and each["delivered_at"] >= failing["failing_since"]
        for each in receivers
    )


async def test(
    gateway: Gateway, caller: Caller, channel: Channel, to: str, language: Language
) -> Row:
    """Queue a test message, and return its entry in the log."""
    caller.require()
    if channel not in Channels.of(gateway).to_people:
        setting = "smtp_url" if channel is Channel.EMAIL else "sms_url"
        raise ConflictError("channel_off", setting=setting)
    if not (address := addresses_of({"email": to, "phone": to}).get(channel)):
        raise InvalidError(f"invalid_recipient.{channel}")
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        receiver_id = await outbox.operators_receiver(tx.conn, channel, address)
        test_id = await outbox.add_test(tx.conn, receiver_id, language, tx.now)
        await tx.audit(caller, "notification_channel.test", f"channel:{channel}", to=address)
        return (await log.search(tx.conn, Page(), LogFilter(id=test_id)))[0]


async def search(gateway: Gateway, caller: Caller, page: Page, where: LogFilter) -> list[Row]:
    """List who was told what. A provider sees only what went to its own contacts."""
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await log.search(conn, page, where)
