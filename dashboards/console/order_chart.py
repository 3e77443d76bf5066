"""An order's programme, ceiling and consumption, or its target and output. It needs no server."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from dashboards.console import charts
from dashboards.console.wording import Wording
from gateway.rules.evidence import Document
from gateway.rules.periods import Period
from gateway.rules.progress import Draw, Quarter
from gateway.rules.verification import Direction


def of_verification(document: Document, wording: Wording) -> charts.Chart | None:
    quarters = [_quarter(period) for period in document["periods"]]
    return of_quarters(quarters, (), wording, target_kw(document))


def target_kw(document: Document) -> Decimal | None:
    """What a verification's order had to deliver; None if it had to reduce."""
    delivers = document.get("direction") == Direction.DELIVER
    return Decimal(str(document["reduce_kw"])) if delivers else None


def of_quarters(
    quarters: Sequence[Quarter],
    samples: Sequence[Draw],
    wording: Wording,
    target: Decimal | None = None,
) -> charts.Chart | None:
    """A sum that lacks sites is drawn apart: it is not the unit's consumption."""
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
    return charts.plot(
        charts.time_axis(quarters[0].start, quarters[-1].end, wording, most=10),
        charts.number_axis(powers, t("MW at busbars", "MW en barras de central"), wording, 1000),
        [
            charts.areas(t("Shortfall", "Déficit"), "excess", excesses),
            charts.steps(
                t("Programme", "Programa"),
                "reference",
                [(q.start, q.end, q.programme_kw) for q in quarters],
            ),
            charts.steps(
                t("Target", "Consigna") if target else t("Ceiling", "Techo"),
                "limit",
                [(q.start, q.end, target or q.ceiling_kw) for q in quarters],
            ),
            charts.steps(
                t("Partial: some sites are missing", "Parcial: faltan puntos de suministro"),
                "partial",
                [(d.start, d.end, d.known_kw) for d in draws if d.sites_unknown],
            ),
            charts.steps(
                t("Output", "Producción") if target else t("Consumption", "Consumo"),
                "main",
                [(d.start, d.end, d.busbar_kw) for d in draws],
            ),
        ],
        width=860,
        height=290,
    )


def _quarter(figures: Document) -> Quarter:
    start, end = (datetime.fromisoformat(figures[name]) for name in ("start", "end"))

    hours = Period(start, end).hours

    def kw(name: str, per: Decimal = hours) -> Decimal | None:
        return None if figures[name] is None else Decimal(str(figures[name])) / per

    known_kw = kw("busbar_low_kwh") if figures["source"] else None
    draw = Draw(start, end, known_kw, figures["sites_unknown"] or 0)
    return Quarter(start, end, kw("programme_kw", Decimal(1)), kw("ceiling_kwh"), draw)
