"""Emptying one receiver's queue, in order. No connection to the database is held while it sends."""

from contextlib import aclosing

import structlog

from adapters.notify.sending import SendError
from gateway.core import metrics
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.monitoring.notifications.couriers import Parcel, PersonCourier, WebhookCourier
from gateway.monitoring.notifications.rules.receivers import (
    ALARM_GAPS,
    Channel,
    NotificationKind,
    NotificationState,
    retry_pause,
)
from gateway.monitoring.notifications.store import outbox

_SENT = metrics.counter_by(
    "relevo_notifications_sent", "Calls and messages that were taken.", "channel", Channel
)
_FAILED = metrics.counter_by(
    "relevo_notifications_failed", "Attempts at a call or message that failed.", "channel", Channel
)

log = structlog.get_logger()


async def drain(gateway: Gateway, leased: Row) -> None:
    """Send until nothing is left or an attempt fails, and then give up the lease."""
    courier = WebhookCourier() if leased["channel"] == Channel.WEBHOOK else PersonCourier()
    async with aclosing(courier):
        while True:
            async with gateway.write() as tx:
                if not (receiver := await outbox.renew(tx.conn, leased)):
                    return
                leased = receiver
                if not (parcel := await courier.next_parcel(tx, receiver)):
                    await outbox.release(tx.conn, receiver)
                    return
            error = await _attempt(parcel, receiver)
            async with gateway.write() as tx:
                await _record(tx, receiver, parcel, error)
            if error:
                return


async def _attempt(parcel: Parcel, receiver: Row) -> Message | None:
    """Return why it failed, if it did."""
    channel = receiver["channel"]
    try:
        await parcel.send()
    except SendError as failure:
        error = failure.message
    except Exception:
        log.exception("a notification could not be sent", receiver=receiver["id"])
        error = Message("notify.unexpected")
    else:
        _SENT.labels(channel).inc()
        return None
    _FAILED.labels(channel).inc()
    if not receiver["failures"]:
        log.warning("a receiver fails", channel=channel, receiver=receiver["id"], cause=str(error))
    return error


async def _record(tx: Transaction, receiver: Row, parcel: Parcel, error: Message | None) -> None:
    kind = parcel.notifications[0]["kind"]
    if error:
        pause = retry_pause(receiver["failures"] + 1)
        await outbox.note_failure(tx.conn, receiver["id"], tx.now, error, pause)
        await outbox.release(tx.conn, receiver)
        is_test = kind == NotificationKind.TEST
        state = NotificationState.FAILED if is_test else NotificationState.WAITING
    else:
        gap = ALARM_GAPS[receiver["channel"]] if kind == NotificationKind.ALARM else None
        await outbox.note_success(tx.conn, receiver["id"], tx.now, gap)
        state = NotificationState.DELIVERED
    ids = [each["id"] for each in parcel.notifications]
    await outbox.note_attempt(tx.conn, ids, tx.now, state, error)
