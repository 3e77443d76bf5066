"""The task that fills the outbox, and starts a sender for each receiver that is due."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import partial

import structlog

from gateway.core.context import Gateway
from gateway.core.database.connections import OUTAGES, Lock, Row
from gateway.core.database.queues import party
from gateway.core.messages import Message
from gateway.core.tasks import cancel_and_wait
from gateway.events.rules.alarms import Alarm, AlarmKind
from gateway.events.store import alarms, events
from gateway.monitoring.notifications import escalation, sender
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.receivers import Channel
from gateway.monitoring.notifications.store import outbox, webhooks

_POLL_SECONDS = 0.5
_RETRY_SECONDS = 5
_PRUNE_SECONDS = 3600
_EVENTS_KEPT = timedelta(days=30)
_OTHERS_KEPT = timedelta(days=400)
# E-mail and SMS each go through one server, which limits a client's connections.
_AT_ONCE = {Channel.WEBHOOK: 500, Channel.EMAIL: 8, Channel.SMS: 8}

log = structlog.get_logger()


async def run(gateway: Gateway) -> None:
    party.set("notifications")  # so its senders share a few connections, however many they are
    notifier = _Notifier(gateway)
    try:
        while True:
            await _guarded(notifier.look)
            await notifier.rest()
    finally:
        await cancel_and_wait(*notifier.tasks)


class _Notifier:
    """Each job is a task of its own, so that neither its time nor its failure spreads."""

    def __init__(self, gateway: Gateway) -> None:
        self.tasks: dict[asyncio.Task[None], str] = {}  # each with its job, or its channel
        self._gateway = gateway
        self._to_people = list(Channels.of(gateway).to_people)
        self._prune_at = 0.0

    async def look(self) -> None:
        self.tasks = {task: name for task, name in self.tasks.items() if not task.done()}
        async with self._gateway.connection() as conn:
            work = await outbox.work(conn)
        is_time_to_prune = time.monotonic() >= self._prune_at
        if is_time_to_prune:
            self._prune_at = time.monotonic() + _PRUNE_SECONDS
        for job, is_due in (
            (_feed_webhooks, work.webhooks),
            (escalation.advance, work.escalations and bool(self._to_people)),
            (_review_alarms, work.alarms),
            (_prune, is_time_to_prune),
        ):
            if is_due and job.__name__ not in self.tasks.values():
                self._start(job.__name__, partial(job, self._gateway))
        for channel in (Channel.WEBHOOK, *self._to_people):
            room = _AT_ONCE[channel] - sum(name == channel for name in self.tasks.values())
            if channel in work.channels and room:
                async with self._gateway.connection() as conn:
                    leased = await outbox.lease(conn, channel, room)
                for each in leased:
                    self._start(channel, partial(sender.drain, self._gateway, each))

    async def rest(self) -> None:
        """Look again soon after a task ends, since it may have left work, or room for more."""
        if running := [task for task in self.tasks if not task.done()]:
            await asyncio.wait(running, timeout=_POLL_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.sleep(_POLL_SECONDS / 10 if running else _POLL_SECONDS)

    def _start(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        self.tasks[asyncio.create_task(_guarded(job))] = name


async def _guarded(job: Callable[[], Awaitable[None]]) -> None:
    try:
        await job()
    except OUTAGES:
        pass  # the worker's main loop meets it too, and reports it
    except Exception:
        log.exception("a job of the notifier failed")
        await asyncio.sleep(_RETRY_SECONDS)


async def _feed_webhooks(gateway: Gateway) -> None:
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        await webhooks.feed(tx.conn, await events.last_id(tx.conn))


async def _review_alarms(gateway: Gateway) -> None:
    async with gateway.write(Lock.NOTIFICATIONS) as tx:
        active = [_alarm(receiver) for receiver in await outbox.dead(tx.conn)]
        await alarms.keep(tx.conn, [AlarmKind.RECEIVER_FAILING], active, tx.now)


def _alarm(receiver: Row) -> Alarm:
    detail = Message(
        f"alarms.receiver_failing.{receiver['channel']}",
        address=receiver["address"],
        cause=Message.from_json(receiver["error"]),
    )
    data = {"channel": receiver["channel"], "address": receiver["address"]}
    data["webhook_id"] = receiver["id"] if receiver["channel"] == Channel.WEBHOOK else None
    subject = f"receiver:{receiver['id']}"
    return Alarm(AlarmKind.RECEIVER_FAILING, subject, detail, data, receiver["provider"])


async def _prune(gateway: Gateway) -> None:
    async with gateway.write() as tx:
        await outbox.prune(tx.conn, tx.now, _EVENTS_KEPT, _OTHERS_KEPT)
