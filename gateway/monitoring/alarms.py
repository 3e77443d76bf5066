"""Raising and clearing the alarms of orders and shifts; listing and acknowledging any alarm."""

from dataclasses import replace
from datetime import timedelta

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway
from gateway.core.database.connections import Page, Row
from gateway.core.periods import ALWAYS, Period
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.events.rules.alarms import AlarmKind, acknowledgers
from gateway.events.store import alarms
from gateway.events.store.alarms import AlarmFilter
from gateway.metering.store import site_health
from gateway.monitoring import board
from gateway.monitoring.rules import delivery_alarms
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
    *delivery_alarms.KINDS,
)
_REST = timedelta(seconds=0.5)
_REST_RATIO = 20


async def review(gateway: Gateway) -> None:
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.ALARMS):
            return
        ahead = Period(tx.now, ALWAYS.end)
        live = await orders.search(tx.conn, OrderFilter(ahead, status=Status.ISSUED))
        shifts = await board.of_orders(tx, live, ahead)
        watched = [order.id for order in live if is_watched(order, tx.now)]
        silences = await site_health.silences(tx.conn, watched) if watched else {}
        active = [alarm for o in live for alarm in of_order(o, silences.get(o.id), tx.now)]
        if obeyed := await order_versions.still_obeyed(tx.conn, tx.now):
            for order in await orders.by_ids(tx.conn, list(obeyed)):
                active += of_withdrawal(order, obeyed[order.id], tx.now)
        active += delivery_alarms.active(shifts)
        standing = await alarms.standing(tx.conn, delivery_alarms.KINDS)
        lingering = delivery_alarms.lingering(shifts, standing)
        await alarms.keep(tx.conn, _KINDS, active, tx.now, lingering)
        await chores.finish(tx.conn, Chore.ALARMS, tx.now, _REST, _REST_RATIO)


async def acknowledge(gateway: Gateway, caller: Caller, alarm_id: int, note: str | None) -> Row:
    """Note who has taken an alarm in hand. It stands until its cause goes.

    The first word stays, except that a provider's cannot stand in for the staff's.
    """
    caller.require(Role.OPERATOR, Role.ANALYST, Role.PROVIDER)
    async with gateway.write() as tx:
        alarm = await alarms.lock(tx.conn, alarm_id, caller.provider)
        if alarm is None:
            raise scope.not_found("alarm", alarm_id)
        caller.require(*acknowledgers(alarm["kind"]))
        if alarm["acknowledged_at"] and (caller.provider or not alarm["acknowledged_by_provider"]):
            return _as_seen_by(caller, alarm)
        await tx.audit(
            caller, "alarm.acknowledge", f"alarm:{alarm_id}", kind=alarm["kind"], note=note
        )
        return await alarms.acknowledge(tx.conn, alarm_id, tx.now, caller, note)


async def search(gateway: Gateway, caller: Caller, page: Page, where: AlarmFilter) -> list[Row]:
    scope.require_reader(caller)
    where = replace(where, provider=scope.own_provider(caller, where.provider))
    async with gateway.connection() as conn:
        return [_as_seen_by(caller, alarm) for alarm in await alarms.search(conn, page, where)]


def _as_seen_by(caller: Caller, alarm: Row) -> Row:
    """Keep the staff's notes among the staff."""
    is_hidden = caller.provider and not alarm["acknowledged_by_provider"]
    return alarm | {"note": None} if is_hidden else alarm
