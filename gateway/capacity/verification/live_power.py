"""What an order's sites draw or deliver so far, at a cost that a page can pay every two seconds."""

import time
from collections import OrderedDict
from datetime import datetime, timedelta
from typing import NamedTuple

from gateway.capacity.verification.rules import progress
from gateway.core.context import Transaction
from gateway.core.periods import QUARTER, Period, floor
from gateway.metering.store import k_factors, output
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import Draw, Group, Progress
from gateway.orders.rules.verification import ZERO
from gateway.orders.store import progress as store
from gateway.schedules.store import programmes

# How many sites' figures one answer reads afresh, of readings and of quarter-hours. A large unit
# is sampled less often, and its older quarter-hours take turns to be read again.
_LOOKUPS = 5000
_KEPT_QUARTERS = 2000
_KEPT_SECONDS = 120


class _Kept(NamedTuple):
    read_at: float
    groups: list[Group]


_kept: OrderedDict[tuple[int, datetime, datetime], _Kept] = OrderedDict()


async def assess(tx: Transaction, order: Order, served: Period) -> Progress:
    """Project an order from each quarter-hour that is over, and from samples of the next."""
    is_output = isinstance(order.duty, Deliver)  # which has no losses
    sites = await store.site_ids(tx.conn, order.id)
    turns = max(1, _LOOKUPS // max(1, len(sites)))
    k = await k_factors.in_force(tx.conn, served)

    def draw(part: Period, groups: list[Group]) -> Draw:
        losses_k = ZERO if is_output else k.at(floor(part.start))
        return progress.draw(part, groups, losses_k, len(sites))

    over = [Period(q, q + QUARTER) for q in served.quarters() if q + QUARTER <= tx.now]
    ended = list(map(draw, over, await _mean_powers(tx, order, sites, over, turns)))
    hold = timedelta(seconds=order.parameters.power_hold_seconds)
    parts = progress.sample_periods(tx.now, turns) if order.phase(tx.now) is Phase.RUNNING else []
    power_at = output.power_at if is_output else store.power_at
    samples = [draw(p, await power_at(tx.conn, order.id, p.end, hold)) for p in parts]
    if is_output:
        return progress.assess_delivery(served, order.reduce_kw, ended, samples, order.parameters)
    baseline = (await programmes.frozen(tx.conn, [order.id]))[order.id]
    planned_kw = {start: planned.kw for start, planned in baseline.items()}
    return progress.assess(served, order.reduce_kw, planned_kw, ended, samples, order.parameters)


async def _mean_powers(
    tx: Transaction, order: Order, sites: list[int], quarters: list[Period], turns: int
) -> list[list[Group]]:
    """Read the last quarter-hour, any not read lately, and the `turns` read longest ago."""
    now = time.monotonic()
    keys = {quarter: (order.id, order.issued_at, quarter.start) for quarter in quarters}
    kept = {q: _kept[key] for q, key in keys.items() if key in _kept}
    again = {*quarters[-1:], *sorted(kept, key=lambda q: kept[q].read_at)[:turns]}
    for quarter, key in keys.items():
        if quarter in again or quarter not in kept or now - kept[quarter].read_at > _KEPT_SECONDS:
            groups = await store.mean_power(tx.conn, order.id, sites, quarter)
            kept[quarter] = _kept[key] = _Kept(now, groups)
            _kept.move_to_end(key)
    while len(_kept) > _KEPT_QUARTERS:
        _kept.popitem(last=False)
    return [kept[quarter].groups for quarter in quarters]
