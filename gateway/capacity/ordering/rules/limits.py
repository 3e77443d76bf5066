"""What a unit, and each of its sites, may draw, or must deliver, while under an order."""

from collections.abc import Sequence
from decimal import ROUND_DOWN, ROUND_UP, Decimal, localcontext

from gateway.capacity.verification.rules.figures import ceiling_kw
from gateway.orders.rules.duties import Deliver, Limit
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import ZERO
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import busbar_factor
from gateway.schedules.rules.programmes import Baseline

WATT = Decimal("0.001")


def unit_limits(order: Order, baseline: Baseline) -> list[Limit]:
    """Return the unit's ceiling at busbars, or its target, for each quarter-hour."""
    if isinstance(order.duty, Deliver):
        return [Limit(q, order.reduce_kw) for q in order.period.quarters()]
    return [
        Limit(q, ceiling_kw(baseline[q].kw, order.reduce_kw) if q in baseline else None)
        for q in order.period.quarters()
    ]


def site_limits(
    ceilings: Sequence[Limit], sites: Sequence[Site], k_margin: Decimal
) -> dict[str, list[Limit]]:
    """Share the ceiling by weight and bring it down to each site's own meter.

    Every step rounds down, so the unit passes if its sites keep to these limits and K stays
    within the margin.
    """
    total_weight = sum((site.effective_weight for site in sites), ZERO)

    def share(site: Site, ceiling: Limit) -> Limit:
        if ceiling.kw is None:
            return ceiling
        factor = busbar_factor(site.loss_percent_at(ceiling.start), k_margin)
        kw = ceiling.kw * site.effective_weight / (total_weight * factor)
        return Limit(ceiling.start, kw.quantize(WATT))

    with localcontext(rounding=ROUND_DOWN, prec=60):
        return {site.code: [share(site, ceiling) for ceiling in ceilings] for site in sites}


def site_targets(targets: Sequence[Limit], sites: Sequence[Site]) -> dict[str, list[Limit]]:
    """Share what a unit must deliver by weight. Every step rounds up, so the shares suffice."""
    total_weight = sum((site.effective_weight for site in sites), ZERO)
    with localcontext(rounding=ROUND_UP, prec=60):
        return {
            site.code: [
                Limit(
                    t.start, t.kw and (t.kw * site.effective_weight / total_weight).quantize(WATT)
                )
                for t in targets
            ]
            for site in sites
        }
