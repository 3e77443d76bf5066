"""How much of its allowance a running capacity order has spent, and where it is heading.

This is a guide for the control room. Only `judge` gives a verdict.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from math import fsum

from gateway.capacity.verification.rules import judge
from gateway.capacity.verification.rules.figures import ceiling_kw
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import QUARTER, Period, floor
from gateway.orders.rules.progress import FEW, Draw, Group, Outlook, Progress, Quarter
from gateway.orders.rules.verification import ZERO
from gateway.registry.rules.tariffs import busbar_factor


def draw(period: Period, groups: Sequence[Group], k: Decimal) -> Draw:
    """Raise to busbars what was metered in a part of one quarter-hour."""
    known_kw, silent = ZERO, []
    for group in groups:
        kw = Decimal(f"{fsum(filter(None, group.kw)):.6f}")
        known_kw += kw * busbar_factor(group.loss_percent_at(floor(period.start)), k)
        silent += [w for w, each in zip(group.weights, group.kw, strict=True) if each is None]
    if len(silent) == sum(len(group.kw) for group in groups):
        return Draw(period.start, period.end, None, len(silent), Decimal(1))
    share = fsum(silent) / fsum(fsum(group.weights) for group in groups)
    return Draw(period.start, period.end, known_kw, len(silent), Decimal(f"{share:.12f}"))


def mean_of(samples: Sequence[Draw]) -> Draw | None:
    """Estimate a quarter-hour from its minutes that lack the fewest sites, if most of them do."""
    best = min(samples, key=lambda each: each.sites_unknown)
    alike = [each.known_kw or ZERO for each in samples if each.sites_unknown == best.sites_unknown]
    if best.known_kw is None or len(alike) * 2 < len(samples):
        return None
    mean_kw = sum(alike, ZERO) / len(alike)
    return replace(best, start=samples[0].start, end=samples[-1].end, known_kw=mean_kw)


def assess(
    period: Period,
    reduce_kw: Decimal,
    programme_kw: Mapping[datetime, Decimal],
    ended: Sequence[Draw],
    samples: Sequence[Draw],
    parameters: OrderSettings,
) -> Progress:
    """Project an order to reduce to its end.

    `ended` has each quarter-hour that is over, and `samples` what has passed of the next.
    Silent sites give a range: from their keeping their limits, to their reducing nothing. If they
    are many, it counts only where even its best end is a failure.
    """
    found = _project(period, reduce_kw, programme_kw, ended, samples, parameters)
    shares = [each.silent_share for each in (*ended, *samples[-1:]) if 0 < each.silent_share < 1]
    if not shares:
        return found

    def if_silent_sites_cut(cut_kw: Decimal) -> Progress:
        def filled(each: Draw) -> Draw:
            if each.known_kw is None:
                return each
            unit_kw = ceiling_kw(programme_kw.get(floor(each.start), ZERO), cut_kw)
            return Draw(each.start, each.end, each.known_kw + unit_kw * each.silent_share, 0)

        draws = ([*map(filled, ended)], [*map(filled, samples)])
        return _project(period, reduce_kw, programme_kw, *draws, parameters)

    best, worst = if_silent_sites_cut(reduce_kw), if_silent_sites_cut(ZERO)
    outlook = best.outlook
    if outlook.is_bad:  # only what is measured can spend the allowance
        outlook = found.outlook if found.outlook.is_bad else Outlook.HEADING_FOR_FAILURE
    elif max(shares) > FEW:
        return found
    elif outlook is Outlook.ON_TRACK and worst.outlook is not Outlook.ON_TRACK:
        outlook = Outlook.ON_TRACK_WHERE_KNOWN
    high_kwh = worst.projected_kwh if worst.complete else None
    return replace(
        found, outlook=outlook, projected_kwh=best.projected_kwh, projected_high_kwh=high_kwh
    )


def _project(
    period: Period,
    reduce_kw: Decimal,
    programme_kw: Mapping[datetime, Decimal],
    ended: Sequence[Draw],
    samples: Sequence[Draw],
    parameters: OrderSettings,
) -> Progress:
    """Keep the unit as far from its ceiling as it was last seen to be."""
    draws = {each.start: each for each in ended}
    ceilings = {start: ceiling_kw(kw, reduce_kw) for start, kw in programme_kw.items()}
    quarters = [
        Quarter(
            start, start + QUARTER, programme_kw.get(start), ceilings.get(start), draws.get(start)
        )
        for start in period.quarters()
    ]
    allowance_kwh = judge.allowance_kwh(reduce_kw * period.hours, parameters)
    if not ended and not samples:
        return Progress(Outlook.NOT_STARTED, allowance_kwh, quarters=quarters)

    counted = {q.start: ceilings[q.start] for q in quarters if q.programme_kw}
    past = [each for each in ended if each.start in counted]
    heard = [each for each in samples if each.known_kw is not None]
    latest = _latest([each for each in (*ended[-1:], *heard[-1:]) if floor(each.start) in counted])
    over_kw = (latest.known_kw or ZERO) - counted[floor(latest.start)] if latest else None
    spent = [((each.known_kw or ZERO) - counted[each.start]) / 4 for each in past]
    sampled = floor(samples[0].start) if samples else None
    to_come = [
        _projected_excess_kwh(ceiling, over_kw, samples if start == sampled else ())
        for start, ceiling in counted.items()
        if start not in draws
    ]
    spent_kwh = judge.shortfall_kwh(spent, netting=parameters.netting)
    projected_kwh = judge.shortfall_kwh(spent + to_come, netting=parameters.netting)
    complete = (
        all(q.programme_kw is not None for q in quarters)
        and all(each.busbar_kw is not None for each in past)
        and not (heard and samples[-1].known_kw is None)  # it has fallen silent
        and (not to_come or (latest is not None and latest.busbar_kw is not None))
    )

    if spent_kwh >= allowance_kwh and not (parameters.netting and to_come):
        outlook = Outlook.ALLOWANCE_SPENT
    elif projected_kwh >= allowance_kwh:
        outlook = Outlook.HEADING_FOR_FAILURE
    elif not complete:
        outlook = Outlook.UNKNOWN
    else:
        is_silent = sampled in counted and samples[-1].busbar_kw is None
        outlook = Outlook.ON_TRACK_WHERE_KNOWN if is_silent else Outlook.ON_TRACK
    spent_is_known = not past or any(each.known_kw is not None for each in past)
    return Progress(
        outlook,
        allowance_kwh,
        spent_kwh if spent_is_known else None,
        projected_kwh if complete or projected_kwh else None,
        complete,
        quarters,
        samples,
    )


def assess_delivery(
    period: Period,
    target_kw: Decimal,
    ended: Sequence[Draw],
    samples: Sequence[Draw],
    parameters: OrderSettings,
) -> Progress:
    """Project an order to deliver. What its output lacks is like a draw over a ceiling of zero."""

    def lacking(outputs: Sequence[Draw]) -> list[Draw]:
        return [
            replace(each, known_kw=None if each.busbar_kw is None else target_kw - each.busbar_kw)
            for each in outputs
        ]

    whole = dict.fromkeys(period.quarters(), target_kw)
    found = _project(period, target_kw, whole, lacking(ended), lacking(samples), parameters)
    outputs = {each.start: each for each in ended}
    quarters = [Quarter(q.start, q.end, None, None, outputs.get(q.start)) for q in found.quarters]
    return replace(found, quarters=quarters, samples=samples)


def _latest(draws: Sequence[Draw]) -> Draw | None:
    """Return the newest draw, unless it lacks sites and shows less than the one before.

    Sites that only report energy are known a quarter-hour at a time.
    """
    known = [each for each in draws if each.known_kw is not None]
    if known and not known[-1].sites_unknown:
        return known[-1]
    return max(known, key=lambda each: each.known_kw or ZERO, default=None)


def _projected_excess_kwh(
    ceiling: Decimal, over_kw: Decimal | None, samples: Sequence[Draw]
) -> Decimal:
    assumed_kw = ZERO if over_kw is None else max(ZERO, ceiling + over_kw)
    kw_seconds = assumed_kw * 900
    for sample in samples:
        if sample.known_kw is not None:
            kw = max(sample.known_kw, assumed_kw) if sample.sites_unknown else sample.known_kw
            kw_seconds += (kw - assumed_kw) * round((sample.end - sample.start).total_seconds())
    return kw_seconds / 3600 - ceiling / 4
