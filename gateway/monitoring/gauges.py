"""The metrics that are read from the database, at a bounded cost however often they are asked."""

from datetime import timedelta

from prometheus_client import Metric

from gateway.core import metrics
from gateway.core.context import Gateway, Transaction
from gateway.core.shared_reads import Pace, SharedRead
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.metering.store import site_health
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring import board
from gateway.monitoring.notifications.rules.receivers import Channel
from gateway.monitoring.notifications.store import outbox
from gateway.monitoring.store import pending

_VERDICT_GRACE = timedelta(minutes=1)


def shared(gateway: Gateway) -> SharedRead[list[Metric]]:
    """Return the reading that all scrapes share. It never keeps one waiting long."""

    async def read() -> list[Metric]:
        async with gateway.read() as tx:
            return await _measure(tx)

    return SharedRead(read, Pace(patience_seconds=2))


async def _measure(tx: Transaction) -> list[Metric]:
    shifts = await board.read(tx)
    live = [each.order for shift in shifts.shifts for each in shift.orders]
    totals = await pending.totals(tx.conn, tx.now, _VERDICT_GRACE)
    states = await site_health.counts(tx.conn, tx.now, HealthFilter())
    active = await alarms.count_active(tx.conn)
    dead = [receiver["channel"] for receiver in await outbox.dead(tx.conn)]
    waiting = await outbox.waiting_by_channel(tx.conn)
    return [
        metrics.ORDERS_LIVE.of(len(live)),
        metrics.ORDERS_UNSENT.of(totals["unsent"]),
        metrics.ORDERS_UNACKNOWLEDGED.of(sum(o.acknowledged_at is None for o in live)),
        metrics.POWER_ORDERED.of(float(sum(o.reduce_kw for o in live))),
        metrics.POWER_AT_RISK.of(float(sum(o.at_risk_kw(tx.now) for o in live))),
        metrics.VERDICTS_DUE.of(totals["due"]),
        metrics.VERDICTS_OVERDUE.of(totals["overdue"]),
        metrics.ROLL_UP_BACKLOG.of(totals["backlog"]),
        metrics.SITES.by_label({state.value: count for state, count in states.items()}),
        metrics.ALARMS.by_label({kind.value: 0 for kind in AlarmKind} | active),
        metrics.RECEIVERS_FAILING.by_label({c.value: dead.count(c) for c in Channel}),
        metrics.NOTIFICATIONS_WAITING.by_label({c.value: waiting.get(c, 0) for c in Channel}),
        metrics.DATABASE_SIZE.of(totals["size_bytes"]),
    ]
