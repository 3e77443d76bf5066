"""The queue of units, and the power that it could still give in the next stress hours."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import chain
from time import monotonic

from gateway.activations.rules.activations import cut_into_shifts, earliest_start
from gateway.capacity.ordering import store
from gateway.capacity.ordering.planning import CapacityPlanner
from gateway.capacity.ordering.rules.rotation import queue_order
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Page, Row
from gateway.core.periods import ALWAYS, Period, merge
from gateway.registry import scope
from gateway.registry import units as unit_service
from gateway.registry.store import units, versions
from gateway.registry.store.versions import Kind
from gateway.schedules.store import stress_hours

_SLOTS = 6
_ALL_THERE_IS = Decimal("Infinity")
_PAUSE_RATIO = 2  # between slots, so that a request waits for one of them at most


async def search(gateway: Gateway, caller: Caller, page: Page) -> list[Row]:
    """Return demand and aggregation units in the order in which they would be picked."""
    scope.require_reader(caller)
    async with gateway.read() as tx:
        in_order = queue_order(await store.last_turns(tx.conn))
        rows = await versions.valid_at(tx.conn, Kind.UNIT, in_order, tx.now)
        queued = [rows[c] for c in in_order if c in rows and units.from_row(rows[c]).kind.is_demand]
        shown: list[Row] = [
            row | {"position": position, "unit": row["code"]}
            for position, row in enumerate(queued, 1)
            if position > (page.after or 0) and caller.provider in (None, row["provider"])
        ][: page.fetch]
        records = await store.service_record(tx.conn, [row["code"] for row in shown])
        described = await unit_service.describe(tx, shown, tx.now)
    return [row | records[row["code"]] for row in described]


@dataclass(frozen=True, slots=True)
class Slot:
    """What a shift of the least length would count, if it took every unit that it could."""

    period: Period
    available_kw: Decimal
    units: int


@dataclass(frozen=True, slots=True)
class Outlook:
    as_of: datetime
    slots: list[Slot]


@dataclass(frozen=True, slots=True)
class Available:
    as_of: datetime
    counted_kw: dict[Period, dict[str, list[Decimal]]]

    def outlook(self, provider: str | None) -> Outlook:
        """Return the whole queue's power, or only that of one provider's units."""
        slots = []
        for period, by_provider in self.counted_kw.items():
            visible = (own for who, own in by_provider.items() if provider in (None, who))
            kws = list(chain.from_iterable(visible))
            slots.append(Slot(period, sum(kws, Decimal(0)), len(kws)))
        return Outlook(self.as_of, slots)


async def available(gateway: Gateway) -> Available:
    async with gateway.read() as tx:
        return Available(tx.now, await _counted_kw(tx))


async def _counted_kw(tx: Transaction) -> dict[Period, dict[str, list[Decimal]]]:
    """Return what each unit counts for, by slot and provider. Nothing is stored."""
    periods = await _next_slots(tx)
    if not periods:
        return {}
    planner = await CapacityPlanner.load(tx, Period(periods[0].start, periods[-1].end))
    counted: dict[Period, dict[str, list[Decimal]]] = {p: defaultdict(list) for p in periods}
    for period in periods:
        started = monotonic()
        for pick in (await planner.from_queue(period, _ALL_THERE_IS)).picks:
            counted[period][pick.unit.provider].append(pick.counted_kw)
        await asyncio.sleep((monotonic() - started) * _PAUSE_RATIO)
    return counted


async def _next_slots(tx: Transaction) -> list[Period]:
    """Return the first shifts of the first run of stress hours that can still be ordered."""
    settings = tx.order_settings
    ahead = Period(earliest_start(tx.now, settings), ALWAYS.end)
    for stretch in merge(await stress_hours.overlapping(tx.conn, ahead)):
        left = stretch.intersection(ahead)
        if left and left.length >= settings.min_duration:
            return cut_into_shifts(left, settings.min_duration_minutes, settings)[:_SLOTS]
    return []
