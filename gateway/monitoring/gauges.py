"""The metrics that are read from the database, at a bounded cost however often they are asked."""

import asyncio
import time
from datetime import timedelta

import structlog
from prometheus_client import Metric

from gateway.core import metrics
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import OUTAGES
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.metering.store import site_health
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring import board
from gateway.monitoring.notifications.rules.receivers import Channel
from gateway.monitoring.notifications.store import outbox
from gateway.monitoring.store import pending

_VERDICT_GRACE = timedelta(minutes=1)
_WAIT_SECONDS = 2
_REST_RATIO = 20
_LEAST_REST_SECONDS = 1
_LONGEST_REST_SECONDS = 30
_STALE_SECONDS = 90

log = structlog.get_logger()


class Gauges:
    """One reading at a time, shared by all scrapes, with a rest in proportion to its cost."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._latest: list[Metric] = []
        self._due_at = self._stale_at = 0.0
        self._reading: asyncio.Task[None] | None = None

    async def read(self) -> list[Metric]:
        """Return the gauges, or none if the database gives nothing recent. It never waits long."""
        if self._reading is None and time.monotonic() >= self._due_at:
            self._reading = asyncio.create_task(self._refresh())
        if self._reading:
            await asyncio.wait([self._reading], timeout=_WAIT_SECONDS)
        return self._latest if time.monotonic() < self._stale_at else []

    async def _refresh(self) -> None:
        started = time.monotonic()
        rest: float = _LEAST_REST_SECONDS
        try:
            async with self._gateway.read() as tx:
                self._latest = await _measure(tx)
            self._stale_at = started + _STALE_SECONDS
            rest = max(rest, (time.monotonic() - started) * _REST_RATIO)
        except OUTAGES:
            self._latest = []
        except Exception:
            log.exception("the gauges could not be read")
            self._latest, rest = [], _LONGEST_REST_SECONDS
        self._due_at = time.monotonic() + min(rest, _LONGEST_REST_SECONDS)
        self._reading = None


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
