"""Taking the steps of each escalation that are due, which puts them in the outbox."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Row
from gateway.events.store import events
from gateway.monitoring.notifications import news
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.escalation import (
    AlarmNews,
    OrderNews,
    Step,
    alarm_steps,
    order_steps,
)
from gateway.monitoring.notifications.rules.receivers import (
    Channel,
    NotificationKind,
    Person,
    reachable,
)
from gateway.monitoring.notifications.store import escalations, outbox
from gateway.orders.rules.orders import Status


@dataclass(frozen=True, slots=True)
class _Plan:
    escalation: Row
    what: OrderNews | AlarmNews
    steps: list[Step]
    informed: list[Person] = field(default_factory=list)  # at once, besides the steps


async def advance(gateway: Gateway) -> None:
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        await escalations.start(tx.conn, await events.last_id(tx.conn), tx.now)
        if not (due := await escalations.due(tx.conn, tx.now)):
            return
        plans = await _of_orders(tx, [each for each in due if not each["alarm_id"]])
        plans += await _of_alarms(tx, [each for each in due if each["alarm_id"]])
        queued, progress = [], []
        for plan in plans:
            before = plan.escalation["steps_done"]
            done = max(before, sum(step.at <= tx.now for step in plan.steps))
            steps = [Step(tx.now, person, is_first=True) for person in plan.informed]
            queued += _notifications(tx, plan, steps + plan.steps[before:done])
            if done < len(plan.steps) and plan.what.escalates(tx.now):
                progress.append((plan.escalation["id"], done, plan.steps[done].at))
        await outbox.add_for_people(tx.conn, queued, tx.now)
        await escalations.put_off(tx.conn, progress)
        await escalations.end_due(tx.conn, tx.now)


async def _of_orders(tx: Transaction, due: Sequence[Row]) -> list[_Plan]:
    """Whoever heard of an order hears of its change. If nobody did, its withdrawal is no news."""
    found = await news.of_orders(tx, due)
    channels = Channels.of(tx.gateway).to_people
    contacts = await _contacts(tx, (what.order.provider for what in found))
    people = {owner: reachable(owner, each, channels) for owner, each in contacts.items()}
    told = await escalations.told_before(
        tx.conn, [e["order_id"] for e in due if not e["steps_done"]]
    )
    plans = []
    for escalation, what in zip(due, found, strict=True):
        order, own = what.order, people[what.order.provider]
        informed = [
            person
            for person in own
            if not escalation["steps_done"]
            and any((order.id, address) in told for _, address in person.addresses)
        ]
        if order.status is Status.ISSUED or what.is_obeyed or informed:
            plans.append(_Plan(escalation, what, order_steps(order, own, people[None]), informed))
    return plans


async def _of_alarms(tx: Transaction, due: Sequence[Row]) -> list[_Plan]:
    found = await news.of_alarms(tx, due)
    contacts = await _contacts(tx, (what.alarm["provider"] for what in found))
    plans = []
    for escalation, what in zip(due, found, strict=True):
        channels = [
            c for c in Channels.of(tx.gateway).to_people if what.is_urgent or c != Channel.SMS
        ]
        provider = what.alarm["provider"]
        own = reachable(provider, contacts[provider], channels) if provider else []
        operators = reachable(None, contacts[None], channels)
        plans.append(_Plan(escalation, what, alarm_steps(what, own, operators)))
    return plans


async def _contacts(
    tx: Transaction, providers: Iterable[str | None]
) -> dict[str | None, list[Row]]:
    """Return these providers' contacts, and under None the operator's."""
    found = await escalations.providers_contacts(tx.conn, set(filter(None, providers)), tx.now)
    return dict([*found.items(), (None, await escalations.operator_contacts(tx.conn))])


def _notifications(tx: Transaction, plan: _Plan, steps: Sequence[Step]) -> list[Row]:
    """Return one for each address, however many of its steps have come due together."""
    about = {name: plan.escalation[name] for name in ("order_id", "version", "alarm_id")}
    about["kind"] = NotificationKind.ALARM if about["alarm_id"] else NotificationKind.ORDER
    by_receiver: dict[object, Row] = {}
    for _, person, is_first in steps:
        if not plan.what.is_worth_telling(tx.now, person.provider, is_first=is_first):
            continue
        for channel, address in person.addresses:
            receiver = {"channel": channel, "address": address, "provider": person.provider}
            whom = {"contact": person.name, "language": person.language, "is_first": is_first}
            by_receiver.setdefault(tuple(receiver.values()), about | receiver | whom)
    return list(by_receiver.values())
