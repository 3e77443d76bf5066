"""What the sites of running capacity orders draw or deliver, so far and at this moment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

from gateway.capacity.verification.rules import live, progress
from gateway.core.context import Transaction
from gateway.core.periods import MINUTE, QUARTER, Period, floor, moment
from gateway.metering.store import k_factors
from gateway.orders.past_reads import PastReads
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.orders import Order, Phase
from gateway.orders.rules.progress import Draw, Group, Progress
from gateway.orders.rules.verification import ZERO
from gateway.orders.store import progress as store
from gateway.registry.rules.tariffs import KFactors
from gateway.schedules.store import programmes

_ROLL_UP_TIME = 2 * MINUTE  # for which a quarter-hour that has ended may be filling in


async def assess(tx: Transaction, orders: Sequence[Order], past: PastReads) -> dict[int, Progress]:
    """Project orders from each quarter-hour that is over, and from samples of the next."""
    k = await k_factors.in_force(tx.conn, *{order.period for order in orders})
    running = [order for order in orders if order.phase(tx.now) is Phase.RUNNING]
    groups = await store.power_before(tx.conn, running, moment(tx.now).end)
    present = _draws(k, moment(tx.now), running, groups)
    ended = await _ended(tx, k, orders, past)

    async def sample(minute: Period, own: Sequence[Order]) -> dict[int, Draw]:
        return _draws(k, minute, own, await store.power_before(tx.conn, own, minute.end))

    samples = await past.samples(floor(tx.now), tx.now, running, present, sample)
    # Until the last quarter-hour is rolled up, its samples stand in for it.
    last = Period(floor(tx.now) - QUARTER, floor(tx.now))
    if tx.now < last.end + _ROLL_UP_TIME and (late := _not_rolled_up(running, ended, present)):
        past.forget(last)
        final = Period(last.end - MINUTE, last.end)
        at_end = await past.get(final, late, partial(sample, final))
        minutes = await past.samples(last.start, last.end, late, at_end, sample)
        for order_id, own in minutes.items():
            ended[order_id][-1] = progress.mean_of(own) or ended[order_id][-1]
    codes = await past.get("site codes", running, partial(store.site_codes, tx.conn))
    baselines = await programmes.frozen(tx.conn, [order.id for order in orders])

    assessed = {}
    for order in orders:
        served, settings = order.served or order.period, order.parameters
        draws = (ended[order.id], samples[order.id])
        planned_kw = {start: planned.kw for start, planned in baselines[order.id].items()}
        if isinstance(order.duty, Deliver):
            so_far = progress.assess_delivery(served, order.reduce_kw, *draws, settings)
        else:
            so_far = progress.assess(served, order.reduce_kw, planned_kw, *draws, settings)
        if now := present.get(order.id):
            sites = (groups[order.id], codes[order.id])
            so_far = live.add_to(so_far, order, planned_kw.get(floor(tx.now)), now, *sites)
        assessed[order.id] = so_far
    return assessed


async def _ended(
    tx: Transaction, k: KFactors, orders: Sequence[Order], past: PastReads
) -> dict[int, list[Draw]]:
    async def read(quarter: Period, own: Sequence[Order]) -> dict[int, Draw]:
        return _draws(k, quarter, own, await store.mean_power(tx.conn, own, quarter))

    by_start, draws = defaultdict(list), defaultdict(list)
    for order in orders:
        for start in (order.served or order.period).quarters():
            by_start[start].append(order)
    for start in sorted(each for each in by_start if each + QUARTER <= tx.now):
        quarter = Period(start, start + QUARTER)
        found = await past.get(quarter, by_start[start], partial(read, quarter))
        for order_id, draw in found.items():
            draws[order_id].append(draw)
    return draws


def _not_rolled_up(
    running: Sequence[Order], ended: Mapping[int, list[Draw]], present: Mapping[int, Draw]
) -> list[Order]:
    """Return the orders whose last quarter-hour lacks more sites than are silent now."""
    return [
        order
        for order in running
        if any(q.sites_unknown > present[order.id].sites_unknown for q in ended[order.id][-1:])
    ]


def _draws(
    k: KFactors, part: Period, orders: Sequence[Order], groups: Mapping[int, list[Group]]
) -> dict[int, Draw]:
    losses_k = k.at(floor(part.start))
    return {  # output has no losses
        o.id: progress.draw(part, groups[o.id], ZERO if isinstance(o.duty, Deliver) else losses_k)
        for o in orders
    }
