"""What a capacity order delivers at this moment, and which of its sites are over their limits.

As in a verdict, a reduction is the programme less the draw at busbars, and is not capped at the
order. A silent site takes its share of both the programme and the order out of the figure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from heapq import nlargest

from gateway.capacity.verification.rules.figures import ceiling_kw
from gateway.core.periods import floor
from gateway.orders.rules.duties import Deliver
from gateway.orders.rules.live import Live
from gateway.orders.rules.orders import Order
from gateway.orders.rules.progress import Draw, Group, Progress, SiteOverLimit
from gateway.orders.rules.verification import ZERO
from gateway.registry.rules.tariffs import busbar_factor

_SITES_LISTED = 50
_WATT = 0.001


def add_to(
    so_far: Progress,
    order: Order,
    programme_kw: Decimal | None,
    now: Draw,
    groups: Sequence[Group],
    codes: Mapping[int, str],
) -> Progress:
    if isinstance(order.duty, Deliver):
        return replace(so_far, live=output(order.reduce_kw, now))
    live = reduction(order.reduce_kw, programme_kw, now)
    if not programme_kw or live.limit_kw is None:  # a zero programme complies
        return replace(so_far, live=live)
    over = _over_limit(groups, codes, live.limit_kw, order.parameters.k_margin, floor(now.start))
    worst = nlargest(_SITES_LISTED, over, key=lambda site: site.over_kw)
    return replace(so_far, live=live, sites_over_limit=worst, sites_over_limit_count=len(over))


def reduction(reduce_kw: Decimal, programme_kw: Decimal | None, now: Draw) -> Live:
    if programme_kw is None:
        return Live(None, reduce_kw, now.start, now.busbar_kw)
    facts = (now.start, now.busbar_kw, ceiling_kw(programme_kw, reduce_kw), programme_kw)
    if not programme_kw:
        return Live(ZERO, ZERO, *facts)
    if now.known_kw is None:
        return Live(None, reduce_kw, *facts)
    delivered_kw = max(ZERO, programme_kw * (1 - now.silent_share) - now.known_kw)
    return Live(round(delivered_kw, 3), round(reduce_kw * now.silent_share, 3), *facts)


def output(target_kw: Decimal, now: Draw) -> Live:
    unknown_kw = round(target_kw * now.silent_share, 3)
    return Live(now.known_kw, unknown_kw, now.start, now.busbar_kw, target_kw)


def _over_limit(
    groups: Sequence[Group],
    codes: Mapping[int, str],
    ceiling: Decimal,
    k_margin: Decimal,
    quarter: datetime,
) -> list[SiteOverLimit]:
    """Compare each site with its share of the ceiling, as `site_limits` gives it at its meter."""
    total_weight = sum(sum(group.weights) for group in groups)
    over = []
    for group in groups:
        at_meters_kw = float(ceiling / busbar_factor(group.loss_percent_at(quarter), k_margin))
        for site_id, weight, kw in zip(group.site_ids, group.weights, group.kw, strict=True):
            limit_kw = at_meters_kw * weight / total_weight
            if kw is not None and kw > limit_kw + _WATT:
                figures = (kw, round(limit_kw, 3), round(kw - limit_kw, 3))
                over.append(SiteOverLimit(codes[site_id], *figures))
    return over
