"""Each site's part in a verification, over the whole order, worst first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.metering.rules.meter_readings import Source
from gateway.orders.rules.evidence import Document, SiteTotal

_WEAKEST_FIRST = [source.value for source in reversed(Source)]


@dataclass(frozen=True, slots=True)
class StoredFigure:
    """One site in one period, as `evidence.site_figures` stored it."""

    site: str
    metered_kwh: float | None
    busbar_kwh: float | None
    source: str | None
    estimated: bool


def worst_first(
    periods: Sequence[Document],
    figures: Sequence[Sequence[StoredFigure]],
    weights: Mapping[str, float],
) -> list[SiteTotal]:
    """Total each site. Those with holes come first, then those furthest over their share."""
    ceilings = [period["ceiling_kwh"] if period["programme_kw"] else None for period in periods]
    whole = sum(weights.values()) or 1
    totals = [
        _total(own, ceilings, weights[own[0].site] / whole) for own in zip(*figures, strict=True)
    ]
    return sorted(totals, key=lambda t: (-t.periods_unknown, -(t.over_share_kwh or 0), t.site))


def _total(
    own: Sequence[StoredFigure], ceilings: Sequence[float | None], share: float
) -> SiteTotal:
    metered_kwh = busbar_kwh = over_kwh = 0.0
    unknown = 0
    for figure, ceiling_kwh in zip(own, ceilings, strict=True):
        if figure.busbar_kwh is None or figure.metered_kwh is None:
            unknown += 1
            continue
        metered_kwh += figure.metered_kwh
        busbar_kwh += figure.busbar_kwh
        if ceiling_kwh is not None and figure.busbar_kwh > ceiling_kwh * share:
            over_kwh += figure.busbar_kwh - ceiling_kwh * share
    sources = {figure.source for figure in own}
    return SiteTotal(
        own[0].site,
        None if unknown else round(metered_kwh, 6),
        None if unknown else round(busbar_kwh, 6),
        None if unknown and not over_kwh else round(over_kwh, 6),
        unknown,
        next((source for source in _WEAKEST_FIRST if source in sources), None),
        any(figure.estimated for figure in own),
    )
