"""A verification as people and programs read it: one JSON document, and one sentence."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_DOWN, Decimal
from functools import lru_cache
from typing import Any

from gateway.core.periods import iso
from gateway.metering.rules.meter_readings import Energy, Source
from gateway.orders.rules import finality
from gateway.orders.rules.verification import (
    ZERO,
    Conflict,
    Direction,
    Flag,
    PeriodFigures,
    SiteFigures,
    Verdict,
    Verification,
)
from gateway.schedules.rules.programmes import Receipt

Document = dict[str, Any]

_WEAKNESS = {source: rank for rank, source in enumerate(Source)}
_SOURCE_NAMES: dict[Source | None, str] = {source: source.value for source in Source}
_iso = lru_cache(maxsize=256)(iso)  # the orders of a shift all have the same periods
_UNMEASURED: Document = {
    **dict.fromkeys(("metered_kwh", "loss_percent", "k")),
    **dict.fromkeys(("busbar_kwh", "busbar_low_kwh", "busbar_high_kwh")),
    **dict.fromkeys(("shortfall_kwh", "shortfall_high_kwh", "source")),
    "estimated": False,
    "sites_unknown": None,
}

FLAG_MEANINGS = {
    Flag.LATE_NOTICE: "The order had not been sent when its notice ran out.",
    Flag.DECLINED: "The provider declined the order, which excuses nothing.",
    Flag.UNAVAILABLE: "The provider declared an unavailability, which excuses nothing.",
    Flag.PROGRAMME_MISSING: "A quarter-hour had no programme when the order was issued.",
    Flag.PROGRAMME_INCORRECT: (
        "The programme is zero while the unit consumed, or is above its contracted power."
    ),
    Flag.PROGRAMME_INFLATED: "The programme stands far above what the unit drew without an order.",
    Flag.PROGRAMME_STALE: "The programme was sent before some of the unit's sites left it.",
    Flag.PROGRAMME_ANNULLED: "The programme that the order was issued on has been annulled.",
    Flag.METERING_MISSING: "Some consumption is unknown.",
    Flag.METERING_SUSPECT: "Some telemetry cannot be true, or is very unlikely.",
    Flag.METERING_CONFLICT: "Two sources of consumption disagree enough to change the verdict.",
    Flag.HOURLY_METERING: "An hour was compared as a whole, from an hourly fiscal reading.",
    Flag.RECORDS_DISPUTED: "Another measurement disagrees with the five-minute figures.",
    Flag.HIDDEN_UNAVAILABILITY: "The periods that this thermal test failed count as unavailable.",
}


@dataclass(frozen=True, slots=True)
class Decision:
    """An operator's verdict. It stands, whatever data comes, until an operator changes it."""

    verdict: Verdict
    reason: str
    by: str
    at: datetime


def document(verification: Verification, flags: Iterable[Flag] = ()) -> Document:
    """The verification object of the public interface, with any flags of the order itself."""
    v = verification
    return ({"direction": v.direction.value} if v.direction is Direction.DELIVER else {}) | {
        "verdict": v.verdict.value,
        "final": v.final,
        "waiting_for": [wait.value for wait in v.waiting_for],
        "revision": 0 if v.verdict is Verdict.PENDING else 1,
        "summary": sentence(v),
        "reduce_kw": number(v.reduce_kw),
        "volume_kwh": number(v.volume_kwh),
        "tolerance_percent": number(v.parameters.tolerance_percent),
        "allowance_kwh": number(v.allowance_kwh),
        "netting": v.parameters.netting,
        "shortfall_kwh": number(v.shortfall_kwh),
        "shortfall_percent": number(_percent(v, v.shortfall_kwh)),
        "shortfall_high_kwh": number(v.shortfall_high_kwh),
        "delivered_kwh": number(v.delivered_kwh),
        "flags": sorted(flag.value for flag in v.flags.union(flags)),
        **({"conflicts": list(map(_conflict, v.conflicts))} if v.conflicts else {}),
        "periods": [_period(figures) for figures in v.periods],
    }


def decided(computed: Document, decision: Decision) -> Document:
    """Lay an operator's decision over the figures, which stay as they are."""
    verdict = decision.verdict.value
    return computed | {
        "verdict": verdict,
        "final": True,
        "waiting_for": [],
        "summary": f"{verdict.capitalize()}, as decided by {decision.by}: {decision.reason}",
        "decision": {
            "verdict": verdict,
            "reason": decision.reason,
            "decided_by": decision.by,
            "decided_at": iso(decision.at),
            "computed_verdict": computed["verdict"],
        },
    }


def site_figures(verification: Verification) -> list[list[Document]]:
    """Each site's figures, for each of the document's periods."""
    return [[_site(site) for site in figures.sites] for figures in verification.periods]


def sentence(verification: Verification) -> str:
    v = verification
    if v.verdict is Verdict.PENDING:
        return "Pending: the order has not been verified yet."
    return f"{_finding(v)} {finality.explain(v.waiting_for)}".rstrip()


def _finding(v: Verification) -> str:
    if v.verdict is Verdict.VOID or v.shortfall_kwh is None:
        return "Void: the order was withdrawn before any quarter-hour of it had ended."
    limit = f"the {figure(v.parameters.tolerance_percent)}% limit ({figure(v.allowance_kwh)} kWh)"
    if v.verdict is Verdict.UNVERIFIABLE:
        return f"Unverifiable: {_doubt(v, v.shortfall_kwh)}, against {limit}."
    passed = v.verdict is Verdict.PASSED
    kwh, bound = v.shortfall_kwh, ""
    if v.shortfall_high_kwh != v.shortfall_kwh:
        kwh, bound = (v.shortfall_high_kwh or kwh, "at most ") if passed else (kwh, "at least ")
    return (
        f"{'Passed' if passed else 'Failed'}{'' if v.final else ' (provisional)'}: the shortfall "
        f"is {bound}{figure(kwh)} kWh, {figure(_percent(v, kwh) or ZERO, 3)}% of the "
        f"{figure(v.volume_kwh)} kWh ordered, {'under' if passed else 'not under'} {limit}."
    )


def _doubt(v: Verification, low_kwh: Decimal) -> str:
    if Flag.PROGRAMME_MISSING in v.flags:
        return f"a programme is missing, and the shortfall in the rest is {figure(low_kwh)} kWh"
    high = "" if v.shortfall_high_kwh is None else f" and {figure(v.shortfall_high_kwh)}"
    extent = f"between {figure(low_kwh)}{high}" if high else f"at least {figure(low_kwh)}"
    what = "output" if v.direction is Direction.DELIVER else "consumption"
    return f"some {what} is unknown, so the shortfall is {extent} kWh"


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
    """This runs for every site and period, so a figure that stands twice is converted once."""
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


def number(value: Decimal | None) -> float | None:
    return float(value) if value is not None and value.is_finite() else None


_common_number = lru_cache(maxsize=256)(number)


def figure(value: Decimal, places: int = 5) -> str:
    """Cut rather than round, so that a figure just under a limit never reads as the limit."""
    scale = Decimal(10) ** places
    return f"{((value * scale).to_integral_value(ROUND_DOWN) / scale).normalize():,f}"
