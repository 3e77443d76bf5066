"""Watching for units that have no programme for tomorrow's stress hours."""

from datetime import date, datetime, time, timedelta

from gateway.core.context import Gateway, Transaction
from gateway.core.periods import MADRID, QUARTER, Period, floor
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.events.rules.alarms import Alarm, AlarmKind
from gateway.events.store import alarms
from gateway.monitoring.rules import programme_alarms
from gateway.registry.store import units
from gateway.schedules.store import programmes, stress_hours

_REST = timedelta(seconds=2)
_REST_RATIO = 100


async def review(gateway: Gateway) -> None:
    """Raise alarms for tomorrow's stress hours. On the day, they stand while any is to come."""
    kinds = [AlarmKind.PROGRAMME_MISSING]
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.PROGRAMMES):
            return
        today, *tomorrow = programme_alarms.days_due(tx.now)
        active = [alarm for day in tomorrow for alarm in await _of_day(tx, day)]
        if raised := {alarm.subject for alarm in await alarms.standing(tx.conn, kinds)}:
            active += [a for a in await _of_day(tx, today) if a.subject in raised]
        await alarms.keep(tx.conn, kinds, active, tx.now)
        await chores.finish(tx.conn, Chore.PROGRAMMES, tx.now, _REST, _REST_RATIO)


async def _of_day(tx: Transaction, day: date) -> list[Alarm]:
    start, end = (datetime.combine(day + timedelta(n), time(), MADRID) for n in (0, 1))
    window = Period(max(floor(tx.now), start), end)
    stressed = await stress_hours.overlapping(tx.conn, window)
    quarters = [q for period in stressed for q in period.quarters() if q in window]
    if not quarters:
        return []
    found = await units.all_at(tx.conn, quarters[0])
    stretch = Period(quarters[0], quarters[-1] + QUARTER)
    planned = await programmes.latest(tx.conn, list(found), stretch)
    return [
        alarm
        for unit in found.values()
        for alarm in programme_alarms.of_unit(unit, day, quarters, planned[unit.code])
    ]
