"""A capacity order's verdict, and its document, with its summary and each site's figures."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from gateway.capacity.verification.rules.figures import PeriodFigures, SiteFigures
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import iso
from gateway.metering.rules.meter_readings import Energy, Rival, Source
from gateway.orders.rules import evidence, finality
from gateway.orders.rules.evidence import PENDING_SUMMARY, Document, SiteTotal, figure, number
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import ZERO, Direction, Flag, Verdict
from gateway.schedules.rules.programmes import Receipt

_common_number = lru_cache(maxsize=256)(number)
_WEAKNESS = {source: rank for rank, source in enumerate(Source)}
_WEAKEST_FIRST = [source.value for source in reversed(Source)]
_SOURCE_NAMES: dict[Source | None, str] = {source: source.value for source in Source}
_iso = lru_cache(maxsize=256)(iso)  # the orders of a shift all have the same periods
_UNMEASURED: Document = {
    **dict.fromkeys(("metered_kwh", "loss_percent", "k")),
    **dict.fromkeys(("busbar_kwh", "busbar_low_kwh", "busbar_high_kwh")),
    **dict.fromkeys(("shortfall_kwh", "shortfall_high_kwh", "source")),
    "estimated": False,
    "sites_unknown": None,
}


class Conflict(NamedTuple):
    """What a source that does not count would make of an order."""

    source: Rival
    verdict: Verdict
    shortfall_kwh: Decimal


@dataclass(frozen=True, slots=True)
class Verification:
    verdict: Verdict
    waiting_for: tuple[Wait, ...]
    reduce_kw: Decimal
    volume_kwh: Decimal
    allowance_kwh: Decimal
    parameters: OrderSettings
    shortfall_kwh: Decimal | None = None  # with every unknown in the unit's favour
    shortfall_high_kwh: Decimal | None = None  # None when it has no bound
    delivered_kwh: Decimal | None = None
    flags: frozenset[Flag] = frozenset()
    periods: tuple[PeriodFigures, ...] = ()
    direction: Direction = Direction.REDUCE
    conflicts: tuple[Conflict, ...] = ()
    rests_on_like_days: bool = False  # a pass that the hours around it do not bear out

    @property
    def final(self) -> bool:
        return not self.waiting_for


@dataclass(frozen=True, slots=True)
class StoredFigure:
    """One site in one period, as `site_figures` stored it."""

    site: str
    metered_kwh: float | None
    busbar_kwh: float | None
    source: str | None
    estimated: bool


def document(verification: Verification, flags: Iterable[Flag] = ()) -> Document:
    """Return the verification of the public interface, with any flags of the order itself."""
    v = verification
    shown = evidence.document(
        v.verdict, v.waiting_for, summary(v), v.reduce_kw, v.volume_kwh, v.flags.union(flags)
    )
    if v.direction is Direction.DELIVER:
        shown["direction"] = v.direction.value
    if v.conflicts:
        shown["conflicts"] = list(map(_conflict, v.conflicts))
    return shown | {
        "tolerance_percent": number(v.parameters.tolerance_percent),
        "allowance_kwh": number(v.allowance_kwh),
        "netting": v.parameters.netting,
        "shortfall_kwh": number(v.shortfall_kwh),
        "shortfall_percent": number(_percent(v, v.shortfall_kwh)),
        "shortfall_high_kwh": number(v.shortfall_high_kwh),
        "delivered_kwh": number(v.delivered_kwh),
        "periods": [_period(figures) for figures in v.periods],
    }


def site_figures(verification: Verification) -> list[list[Document]]:
    """Return each site's figures, for each of the document's periods."""
    return [[_site(site) for site in figures.sites] for figures in verification.periods]


def site_totals(
    periods: Sequence[Document],
    figures: Sequence[Sequence[StoredFigure]],
    weights: Mapping[str, float],
) -> list[SiteTotal]:
    """Total each site. Those with holes come first, then those furthest over their share."""
    ceilings = [period["ceiling_kwh"] if period["programme_kw"] else None for period in periods]
    whole = sum(weights.values()) or 1
    totals = [
        _site_total(own, ceilings, weights[own[0].site] / whole)
        for own in zip(*figures, strict=True)
    ]
    return sorted(totals, key=lambda t: (-t.periods_unknown, -(t.over_share_kwh or 0), t.site))


def summary(verification: Verification) -> Message:
    if verification.verdict is Verdict.PENDING:
        return PENDING_SUMMARY
    return finality.with_waits(_finding(verification), verification.waiting_for)


def _finding(v: Verification) -> Message:
    if v.verdict is Verdict.VOID or v.shortfall_kwh is None:
        return Message("verdicts.no_quarter_hour")
    percent = figure(v.parameters.tolerance_percent)
    limit = Message("verdicts.limit", percent=percent, kwh=figure(v.allowance_kwh))
    if v.verdict is Verdict.UNVERIFIABLE:
        return Message("verdicts.unverifiable", doubt=_doubt(v, v.shortfall_kwh), limit=limit)
    passed = v.verdict is Verdict.PASSED
    kwh, bound = v.shortfall_kwh, "exactly"
    if v.shortfall_high_kwh != v.shortfall_kwh:
        kwh, bound = (v.shortfall_high_kwh or kwh, "at_most") if passed else (kwh, "at_least")
    return Message(
        "verdicts.under_limit" if passed else "verdicts.not_under_limit",
        verdict=v.verdict.heading(provisional=not v.final),
        shortfall=Message(f"verdicts.kwh.{bound}", kwh=figure(kwh)),
        percent=figure(_percent(v, kwh) or ZERO, 3),
        volume_kwh=figure(v.volume_kwh),
        limit=limit,
    )


def _doubt(v: Verification, low_kwh: Decimal) -> Message:
    low, high = figure(low_kwh), v.shortfall_high_kwh
    if Flag.PROGRAMME_MISSING in v.flags:
        return Message("verdicts.programme_missing", kwh=low)
    extent = Message("verdicts.kwh.at_least", kwh=low)
    if high is not None:
        extent = Message("verdicts.between", low_kwh=low, high_kwh=figure(high))
    return Message(f"verdicts.unknown.{v.direction}", shortfall=extent)


def _conflict(conflict: Conflict) -> Document:
    source, verdict, kwh = conflict
    return {"source": source.value, "verdict": verdict.value, "shortfall_kwh": number(kwh)}


def _period(p: PeriodFigures) -> Document:
    programme_kw = None if p.programme_kwh is None else float(p.programme_kwh / p.period.hours)
    return {
        "start": _iso(p.period.start),
        "end": _iso(p.period.end),
        "programme_kw": programme_kw,
        "ceiling_kwh": number(p.ceiling_kwh),
        **({} if p.target_kwh is None else {"target_kwh": number(p.target_kwh)}),
        **(_measured(p) if p.sites else _UNMEASURED),
        "programmes": [_receipt(receipt) for receipt in p.receipts],
    }


def _receipt(receipt: Receipt) -> Document:
    shown: Document = {"id": receipt.programme_id, "received_at": _iso(receipt.received_at)}
    if adoption := receipt.adoption:
        shown["adoption"] = {"reason": adoption.reason, "by": adoption.by, "at": _iso(adoption.at)}
    return shown


def _measured(p: PeriodFigures) -> Document:
    known, comparable = not p.sites_unknown, not p.lacks_programme
    losses = {site.loss_percent for site in p.sites}
    return {
        "metered_kwh": number(p.metered_kwh),
        "loss_percent": number(losses.pop() if len(losses) == 1 else None),
        "k": number(p.k),
        "busbar_kwh": number(p.busbar_low_kwh if known else None),
        "busbar_low_kwh": number(p.busbar_low_kwh),
        "busbar_high_kwh": number(p.busbar_high_kwh),
        "shortfall_kwh": number(max(ZERO, p.least_excess_kwh) if comparable else None),
        "shortfall_high_kwh": number(max(ZERO, p.most_excess_kwh) if comparable else None),
        **_provenance([energy for site in p.sites for energy in site.energies]),
        "sites_unknown": p.sites_unknown,
    }


def _site(site: SiteFigures) -> Document:
    """Return one site's figures. They are many, so one that stands twice is converted once."""
    busbar_kwh = number(site.busbar_kwh)
    return {
        "site": site.site,
        "metered_kwh": number(site.metered_kwh),
        "loss_percent": _common_number(site.loss_percent),
        "busbar_kwh": busbar_kwh,
        "busbar_high_kwh": number(site.busbar_high_kwh) if busbar_kwh is None else busbar_kwh,
        **_provenance(site.energies),
    }


def _provenance(energies: Iterable[Energy]) -> Document:
    """Name the weakest source behind a figure."""
    weakest, estimated = None, False
    for energy in energies:
        if weakest is None or _WEAKNESS[energy.source] > _WEAKNESS[weakest]:
            weakest = energy.source
        estimated = estimated or energy.estimated
    return {"source": _SOURCE_NAMES.get(weakest), "estimated": estimated}


def _percent(v: Verification, kwh: Decimal | None) -> Decimal | None:
    return None if kwh is None or not v.volume_kwh else kwh * 100 / v.volume_kwh


def _site_total(
    own: Sequence[StoredFigure], ceilings: Sequence[float | None], share: float
) -> SiteTotal:
    metered_kwh = busbar_kwh = over_kwh = 0.0
    unknown = 0
    for stored, ceiling_kwh in zip(own, ceilings, strict=True):
        if stored.busbar_kwh is None or stored.metered_kwh is None:
            unknown += 1
            continue
        metered_kwh += stored.metered_kwh
        busbar_kwh += stored.busbar_kwh
        if ceiling_kwh is not None and stored.busbar_kwh > ceiling_kwh * share:
            over_kwh += stored.busbar_kwh - ceiling_kwh * share
    sources = {stored.source for stored in own}
    return SiteTotal(
        own[0].site,
        None if unknown else round(metered_kwh, 6),
        None if unknown else round(busbar_kwh, 6),
        None if unknown and not over_kwh else round(over_kwh, 6),
        unknown,
        next((source for source in _WEAKEST_FIRST if source in sources), None),
        any(stored.estimated for stored in own),
    )
