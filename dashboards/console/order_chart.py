"""An order's programme, ceiling and consumption on one chart. It needs no server."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from dashboards.console import charts
from dashboards.console.wording import Wording
from gateway.rules.evidence import Document
from gateway.rules.periods import Period
from gateway.rules.progress import Draw, Quarter


def of_verification(document: Document, wording: Wording) -> charts.Chart | None:
    return of_quarters([_quarter(period) for period in document["periods"]], (), wording)


def of_quarters(
    quarters: Sequence[Quarter], samples: Sequence[Draw], wording: Wording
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
    powers = [*(q.programme_kw for q in quarters), *(d.known_kw for d in draws)]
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
                t("Ceiling", "Techo"), "limit", [(q.start, q.end, q.ceiling_kw) for q in quarters]
            ),
            charts.steps(
                t("Partial: some sites are missing", "Parcial: faltan puntos de suministro"),
                "partial",
                [(d.start, d.end, d.known_kw) for d in draws if d.sites_unknown],
            ),
            charts.steps(
                t("Consumption", "Consumo"), "main", [(d.start, d.end, d.busbar_kw) for d in draws]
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
