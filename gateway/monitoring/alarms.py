"""Raising and clearing the alarms of orders, and listing all alarms."""

from dataclasses import replace
from datetime import timedelta

from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.core.periods import ALWAYS, Period
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.events.rules.alarms import AlarmKind
from gateway.events.store import alarms
from gateway.events.store.alarms import AlarmFilter
from gateway.metering.store import site_health
from gateway.monitoring.rules.order_alarms import is_watched, of_order, of_withdrawal
from gateway.orders.rules.orders import Status
from gateway.orders.store import order_versions, orders
from gateway.orders.store.orders import OrderFilter
from gateway.registry import scope

_KINDS = (
    AlarmKind.ORDER_UNACKNOWLEDGED,
    AlarmKind.ORDER_AT_RISK,
    AlarmKind.ORDERED_SITES_SILENT,
    AlarmKind.WITHDRAWAL_UNACKNOWLEDGED,
)
_REST = timedelta(seconds=0.5)
_REST_RATIO = 20


async def review(gateway: Gateway) -> None:
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.ALARMS):
            return
        where = OrderFilter(Period(tx.now, ALWAYS.end), status=Status.ISSUED)
        live = await orders.search(tx.conn, where)
        watched = [order.id for order in live if is_watched(order, tx.now)]
        silences = await site_health.silences(tx.conn, watched) if watched else {}
        active = [alarm for o in live for alarm in of_order(o, silences.get(o.id), tx.now)]
        if obeyed := await order_versions.still_obeyed(tx.conn, tx.now):
            for order in await orders.by_ids(tx.conn, list(obeyed)):
                active += of_withdrawal(order, obeyed[order.id], tx.now)
        await alarms.keep(tx.conn, _KINDS, active, tx.now)
        await chores.finish(tx.conn, Chore.ALARMS, tx.now, _REST, _REST_RATIO)


async def search(gateway: Gateway, caller: Caller, page: Page, where: AlarmFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return await alarms.search(conn, page, where)
