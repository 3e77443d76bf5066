"""The metrics that are read from the database, at a bounded cost however often they are asked."""

import asyncio
import time
from contextlib import suppress
from datetime import timedelta

from prometheus_client import Metric

from gateway.core import metrics
from gateway.core.access import Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import OUTAGES
from gateway.core.errors import UnauthenticatedError
from gateway.core.periods import ALWAYS, Period, moment
from gateway.core.shared_reads import Pace, SharedRead
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.metering.store import site_health
from gateway.metering.store.site_health import HealthFilter
from gateway.monitoring import board
from gateway.monitoring.notifications.rules.receivers import Channel
from gateway.monitoring.notifications.store import outbox
from gateway.monitoring.rules.board import Running
from gateway.monitoring.store import pending
from gateway.orders.rules.orders import Status
from gateway.orders.store import orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import tokens

_VERDICT_GRACE = timedelta(minutes=1)
_WAIT_SECONDS = 2
_LIVE_SECONDS = 5  # for which live figures are given, from the start of their reading


class Gauges:
    """Live delivery is read apart from the totals, so that counting a fleet cannot make it old."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._totals = SharedRead(self._read_totals, Pace(_WAIT_SECONDS))
        self._running = SharedRead(self._read_running, Pace(_WAIT_SECONDS, longest_rest_seconds=2))

    async def read(self, token: str | None) -> list[Metric]:
        """Return the gauges that the database has given recently. It never waits long."""
        totals, live, is_staff = await asyncio.gather(
            self._totals.get(), self._running.get(), self._is_staff(token)
        )
        if live and (kept_seconds := time.monotonic() - live[1]) < _LIVE_SECONDS:
            return [*(totals or ()), *_of_running(live[0], kept_seconds, is_staff)]
        return totals or []

    async def _read_totals(self) -> list[Metric]:
        async with self._gateway.read() as tx:
            return await _measure(tx)

    async def _read_running(self) -> tuple[Running, float]:
        started = time.monotonic()
        async with self._gateway.read() as tx:
            return (await board.read(tx, moment(tx.now))).running, started

    async def _is_staff(self, token: str | None) -> bool:
        """A token that fails is taken as none, since a refused scrape would blind every alert."""
        if token:
            with suppress(UnauthenticatedError, *OUTAGES):
                async with asyncio.timeout(_WAIT_SECONDS):
                    caller = await tokens.authenticate(self._gateway, token)
                return caller.role is not Role.PROVIDER
        return False


def _of_running(running: Running, kept_seconds: float, is_staff: bool) -> list[Metric]:
    live, age_seconds = running.live, None
    if live.as_of:
        age_seconds = max(0, (running.now - live.as_of).total_seconds()) + kept_seconds
    figures = {
        metrics.DELIVERED: live.delivered_kw,
        metrics.DELIVERED_AGE: age_seconds,
        metrics.RUNNING_ORDERED: running.ordered_kw,
        metrics.RUNNING_UNKNOWN: live.unknown_kw,
        metrics.ORDERS_FAILING: sum(each.state.is_failing for each in running.orders if each.state),
    }
    if is_staff:  # providers reach this route too, and are not told the need
        figures |= {metrics.RUNNING_NEED: running.need_kw, metrics.RUNNING_SHORT: running.short_kw}
    return [figure.of(round(float(n), 3)) for figure, n in figures.items() if n is not None]


async def _measure(tx: Transaction) -> list[Metric]:
    where = OrderFilter(Period(tx.now, ALWAYS.end), status=Status.ISSUED)
    live = await orders.search(tx.conn, where)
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
