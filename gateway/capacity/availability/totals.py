"""Adding up units' energy in the stress hours, in the background, before anyone asks for it."""

import time
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

from gateway.capacity.availability import store, years
from gateway.capacity.availability.store import MOST_HOURS, UnitRun
from gateway.capacity.availability.stretches import Stretch
from gateway.core.context import Gateway, Transaction
from gateway.core.periods import MADRID, Period
from gateway.core.store import chores
from gateway.core.store.chores import Chore
from gateway.registry.store import unit_history
from gateway.schedules.rules.unavailabilities import is_declared

_TURN_SECONDS = 5  # after which what is done is committed
_SITES_PER_STEP = 2500
_REST = timedelta(seconds=10)
_REST_RATIO = 100  # looking for work takes a hundredth of the time


async def keep_up(gateway: Gateway) -> None:
    """Drop the totals that are out of date, and work out the missing ones."""
    async with gateway.write() as tx:
        if not await chores.claim(tx.conn, Chore.TOTALS):
            return
        await store.drop_outdated(tx.conn)
        turn_ends = None
        async for period, stretches in _missing(tx):
            turn_ends = turn_ends or time.monotonic() + _TURN_SECONDS
            await _add_up(tx, period, stretches)
            if time.monotonic() > turn_ends:
                return  # still due
        await chores.finish(tx.conn, Chore.TOTALS, tx.now, _REST, 0 if turn_ends else _REST_RATIO)


async def _missing(tx: Transaction) -> AsyncIterator[tuple[Period, list[Stretch]]]:
    """Yield the runs of hours of this year and the last that have no total.

    A run waits for its end, when its orders are over.
    """
    this_year = tx.now.astimezone(MADRID).year
    for number in (this_year - 1, this_year):
        year = await years.stress_year(tx, number)
        ended = [run.stop for run in year.runs(MOST_HOURS) if run.stop <= year.passed]
        if not ended:
            continue
        year = replace(year, passed=ended[-1])
        units = await unit_history.during(tx.conn, year.span)
        ledgers = await years.open_ledgers(tx, year, units)
        pieces = [
            (stretch, range(stretch.hours.start, min(stretch.hours.stop, year.passed)))
            for stretch in await years.load_stretches(tx, year, ledgers)
            if not is_declared(stretch.kind) and stretch.hours.start < year.passed
        ]
        _, missing = await years.stored(tx, year, pieces, hourly=False)
        for hours, stretches in years.by_run(year, missing):
            for step in _in_steps(stretches):
                yield year.period(hours), step


def _in_steps(stretches: Sequence[Stretch]) -> Iterator[list[Stretch]]:
    step, sites = [], 0
    for stretch in stretches:
        step.append(stretch)
        if (sites := sites + stretch.sites) >= _SITES_PER_STEP:
            yield step
            step, sites = [], 0
    if step:
        yield step


async def _add_up(tx: Transaction, period: Period, stretches: Sequence[Stretch]) -> None:
    fleet = {stretch.unit: stretch.members for stretch in stretches}
    known = await store.by_hour(tx.conn, fleet, period)
    runs = [
        UnitRun(each.unit, each.digest, [m.site_id for m in each.members], known[each.unit])
        for each in stretches
    ]
    await store.put_totals(tx.conn, period, runs)
