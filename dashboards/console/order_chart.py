"""The chart of an order: programme, ceiling and consumption, or target and output."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from dashboards.console import charts
from dashboards.console.wording import Wording
from gateway.core.periods import Period
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.progress import Draw, Progress, Quarter
from gateway.orders.rules.verification import Direction


def of_verification(document: Document, wording: Wording) -> charts.Chart | None:
    if figures := document.get("interruption"):
        pmax_kw = Decimal(str(figures["pmax_kw"]))
        return _of_records([_record(p, pmax_kw) for p in document["periods"]], (), wording)
    quarters = [_quarter(period) for period in document["periods"]]
    return _of_quarters(quarters, (), wording, _target_kw(document))


def of_progress(progress: Progress, pending: Document, wording: Wording) -> charts.Chart | None:
    if pending.get("interruption"):
        return _of_records(progress.quarters, progress.samples, wording)
    return _of_quarters(progress.quarters, progress.samples, wording, _target_kw(pending))


def _target_kw(document: Document) -> Decimal | None:
    """Return the power that an order had to deliver, or None if it had to reduce."""
    delivers = document.get("direction") == Direction.DELIVER
    return Decimal(str(document["reduce_kw"])) if delivers else None


def _of_quarters(
    quarters: Sequence[Quarter],
    samples: Sequence[Draw],
    wording: Wording,
    target: Decimal | None,
) -> charts.Chart | None:
    """Chart quarter-hours. A sum that lacks sites is drawn apart: it is not the unit's own."""
    if not quarters:
        return None
    t = wording.t
    draws = [*(q.draw for q in quarters if q.draw), *samples]
    excesses = [
        (d.start, d.end, q.ceiling_kw, d.known_kw)
        for q in quarters
        if q.programme_kw and q.ceiling_kw is not None
        for d in ([q.draw] if q.draw else [s for s in samples if q.start <= s.start < q.end])
        if d.known_kw is not None and d.known_kw > q.ceiling_kw
    ]
    if target:
        excesses = [
            (d.start, d.end, d.busbar_kw, target)
            for d in draws
            if d.busbar_kw is not None and d.busbar_kw < target
        ]
    powers = [target, *(q.programme_kw for q in quarters), *(d.known_kw for d in draws)]
    programme = [(q.start, q.end, q.programme_kw) for q in quarters]
    limit = [(q.start, q.end, target or q.ceiling_kw) for q in quarters]
    partial = [(d.start, d.end, d.known_kw) for d in draws if d.sites_unknown]
    measured = [(d.start, d.end, d.busbar_kw) for d in draws]
    series = [
        charts.areas(t("Shortfall"), "excess", excesses),
        charts.steps(t("Programme"), "reference", programme),
        charts.steps(t("Target") if target else t("Ceiling"), "limit", limit),
        charts.steps(t("Partial: some sites are missing"), "partial", partial),
        charts.steps(t("Output") if target else t("Consumption"), "main", measured),
    ]
    x = charts.time_axis(quarters[0].start, quarters[-1].end, wording, most=10)
    y = charts.number_axis(powers, t("MW at busbars"), wording, 1000)
    return charts.plot(x, y, series, width=860, height=290)


def _of_records(
    records: Sequence[Quarter], samples: Sequence[Draw], wording: Wording
) -> charts.Chart | None:
    """Chart an interruption's five-minute periods, whose ceiling is Pmax."""
    if not records:
        return None
    t, start, end, pmax_kw = wording.t, records[0].start, records[-1].end, records[0].ceiling_kw
    draws = [*(r.draw for r in records if r.draw), *(s for s in samples if start <= s.start < end)]
    levels = [(d.start, d.end, d.known_kw) for d in draws]
    limit_kw = pmax_kw or Decimal(0)
    excesses = [(since, until, limit_kw, kw) for since, until, kw in levels if kw and kw > limit_kw]
    powers = [pmax_kw, *(d.known_kw for d in draws)]
    series = [
        charts.areas(t("Excess"), "excess", excesses),
        charts.steps("Pmax", "limit", [(start, end, pmax_kw)]),
        charts.steps(t("Consumption"), "main", levels),
    ]
    x = charts.time_axis(start, end, wording, most=10)
    y = charts.number_axis(powers, t("MW at the meter"), wording, 1000)
    return charts.plot(x, y, series, width=860, height=290)


def _record(figures: Document, pmax_kw: Decimal) -> Quarter:
    start, end = (datetime.fromisoformat(figures[name]) for name in ("start", "end"))
    kw = None if figures["kw"] is None else Decimal(str(figures["kw"]))
    return Quarter(start, end, None, pmax_kw, Draw(start, end, kw, int(kw is None)))


def _quarter(figures: Document) -> Quarter:
    start, end = (datetime.fromisoformat(figures[name]) for name in ("start", "end"))
    hours = Period(start, end).hours

    def kw(name: str, per: Decimal = hours) -> Decimal | None:
        return None if figures[name] is None else Decimal(str(figures[name])) / per

    known_kw = kw("busbar_low_kwh") if figures["source"] else None
    draw = Draw(start, end, known_kw, figures["sites_unknown"] or 0)
    return Quarter(start, end, kw("programme_kw", Decimal(1)), kw("ceiling_kwh"), draw)
