"""A verdict as people and programs read it: one JSON document, whose `summary` is a Message."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_DOWN, Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from gateway.core.messages import Message
from gateway.core.periods import Period, iso
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import Flag, Verdict

Document = dict[str, Any]

PENDING_SUMMARY = Message("verdicts.pending")


@dataclass(frozen=True, slots=True)
class Decision:
    """An operator's verdict. It stands, whatever data comes, until an operator changes it."""

    verdict: Verdict
    reason: str
    by: str
    at: datetime


class Judgement(NamedTuple):
    """What a verifier makes of one order's case."""

    document: Document
    site_figures: Sequence[Sequence[Document]] = ()  # for each of the document's periods
    unavailable_periods: Sequence[Period] = ()  # in which it shows that the unit was unavailable
    is_premature: bool = False  # data that has already come is still being worked out


@dataclass(frozen=True, slots=True)
class SiteTotal:
    """One site's part in a whole order. Its energies are None unless every period is known."""

    site: str
    metered_kwh: float | None
    busbar_kwh: float | None
    over_share_kwh: float | None  # above its share of the ceiling, in the periods that are known
    periods_unknown: int
    source: str | None  # the weakest
    estimated: bool


def document(
    verdict: Verdict,
    waiting_for: Sequence[Wait],
    summary: Message,
    reduce_kw: Decimal,
    volume_kwh: Decimal | Fraction,
    flags: Iterable[Flag] = (),
) -> Document:
    """Return a verification of the public interface, for a service to lay its figures over."""
    return {
        "verdict": verdict.value,
        "final": not waiting_for,
        "waiting_for": [wait.value for wait in waiting_for],
        "revision": 0 if verdict is Verdict.PENDING else 1,
        "summary": summary,
        "reduce_kw": float(reduce_kw),
        "volume_kwh": float(volume_kwh),
        "tolerance_percent": 0.0,
        "allowance_kwh": 0.0,
        "netting": False,
        "shortfall_kwh": None,
        "shortfall_percent": None,
        "shortfall_high_kwh": None,
        "delivered_kwh": None,
        "flags": sorted(flag.value for flag in flags),
        "periods": [],
    }


def pending(reduce_kw: Decimal, volume_kwh: Decimal | Fraction, flags: Iterable[Flag]) -> Document:
    """Return the verification of an order that has no verdict yet."""
    waits = [Wait.FISCAL_READINGS]
    return document(Verdict.PENDING, waits, PENDING_SUMMARY, reduce_kw, volume_kwh, flags)


def decided(computed: Document, decision: Decision | None) -> Document:
    """Lay any operator's decision over the figures, which stay as they are."""
    if decision is None:
        return computed
    verdict, heading = decision.verdict.value, decision.verdict.heading()
    return computed | {
        "verdict": verdict,
        "final": True,
        "waiting_for": [],
        "summary": Message(
            "verdicts.decided", verdict=heading, by=decision.by, why=decision.reason
        ),
        "decision": {
            "verdict": verdict,
            "reason": decision.reason,
            "decided_by": decision.by,
            "decided_at": iso(decision.at),
            "computed_verdict": computed["verdict"],
        },
    }


def number(value: Decimal | None) -> float | None:
    return float(value) if value is not None and value.is_finite() else None


def figure(value: Decimal, places: int = 5) -> Decimal:
    """Cut a figure for a summary. Rounded, one just under a limit would read as the limit."""
    scale = Decimal(10) ** places
    return ((value * scale).to_integral_value(ROUND_DOWN) / scale).normalize()
