"""What an interruption's case keeps from its last revision, as typed values.

A verdict outlives the raw readings, and a final failure stands against later ones. These read the
revision's document rather than its case: it says what was found, and release 0.1.0 stored no case.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from gateway.core.periods import Period, iso
from gateway.interruptibility.verification.rules.case import Case, StandingFailure
from gateway.interruptibility.verification.rules.records import Power
from gateway.interruptibility.verification.rules.reference_power import Basis, ReferencePower
from gateway.metering.rules.meter_readings import Source
from gateway.orders.rules.evidence import Decision, Document
from gateway.orders.rules.verification import Verdict


def carry_over(case: Case, last: Document | None) -> Case:
    """Add to a case what it keeps from its order's last revision, if there is one."""
    if last is None:
        return case
    figures = last["interruption"]
    drawn = from_telemetry(figures.get("telemetry", [figures["dispute"], *last["periods"]]))
    outputs = (each for output in figures["generation"] for each in (output, output.get("rival")))
    return replace(
        case,
        metering=replace(case.metering, earlier=drawn),
        generation=case.generation and replace(case.generation, earlier=from_telemetry(outputs)),
        standing=_standing_failure(last, case.decision),
        stand_in_pa=_stand_in_pa(figures),
    )


def from_telemetry(periods: Iterable[Document | None]) -> dict[Period, Power]:
    """Read back a document's periods whose power came from telemetry."""
    return {period: power for period, power in _powers(periods) if not power.is_record}


def _standing_failure(earlier: Document, decision: Decision | None) -> StandingFailure | None:
    """Say how a revision's failure stands. A new decision is made upon all that has come."""
    if earlier["verdict"] != Verdict.FAILED or not earlier["final"]:
        return None
    then = earlier.get("decision") or {}
    decided = then.get("decided_at"), then.get("reason"), then.get("verdict")
    if decision and decided == (iso(decision.at), decision.reason, decision.verdict):
        return StandingFailure(
            [period for period, kw in _powers(earlier["periods"]) if kw.is_record]
        )
    is_old = "waiting_for" not in earlier or "stands_on_records" in earlier["interruption"]
    return StandingFailure(on_records=is_old and not then)


def _stand_in_pa(f: Document) -> ReferencePower | None:
    """Read back a revision's Pa, if no fiscal reading was behind it."""
    if not f["pa_basis"] or f.get("pa_is_fiscal"):
        return None
    kw = None if f["pa_kw"] is None else Decimal(str(f["pa_kw"]))
    hours = f["pa_hours"], f["pa_hours_unknown"]
    return ReferencePower(kw, Basis(f["pa_basis"]), *hours, awaits_fiscal=kw is not None)


def _powers(periods: Iterable[Document | None]) -> Iterator[tuple[Period, Power]]:
    for p in periods:
        if p and p["source"]:
            period = Period(*(datetime.fromisoformat(p[edge]) for edge in ("start", "end")))
            yield period, Power(Decimal(str(p["kw"])), Source(p["source"]))
