"""An interruption's verification as a document, in the shape that both services share."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from gateway.core.periods import Period, iso
from gateway.interruptibility.contracts.rules.presets import PRESETS, PresetName
from gateway.interruptibility.ordering.rules.executions import interrupt_duty, record_periods
from gateway.interruptibility.verification.rules.associated_generation import Output
from gateway.interruptibility.verification.rules.judge import Record, Result, Standing
from gateway.interruptibility.verification.rules.records import Power, hours_of
from gateway.interruptibility.verification.rules.reference_power import Basis, ReferencePower
from gateway.metering.rules.meter_readings import Source
from gateway.orders.rules import finality
from gateway.orders.rules.evidence import Decision, Document, figure, number
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.orders import Order
from gateway.orders.rules.verification import ZERO, Flag, Verdict

# All powers are at the meter, and there is no programme.
_NO_LOSSES = dict.fromkeys(("loss_percent", "busbar_kwh", "busbar_high_kwh"))
_NO_PROGRAMME: Document = {
    "programme_kw": None,
    "programmes": [],
    "k": None,
    "busbar_low_kwh": None,
}


def document(order: Order, result: Result, now: datetime) -> Document:
    """The volume is Psub over the time served, and the shortfall the energy above Pmax."""
    volume_kwh = Fraction(order.reduce_kw) * hours_of(order.served) if order.served else Fraction()
    excesses = [kwh for record in result.records if (kwh := record.excess_kwh) is not None]
    shortfall_kwh = sum(excesses, Fraction()) if excesses else None
    whole_kwh = None if result.unknown_periods else shortfall_kwh
    raised = {
        Flag.METERING_MISSING: result.unknown_periods,
        Flag.METERING_SUSPECT: result.is_suspect,
        Flag.PROGRAMME_ANNULLED: any(output.programme_annulled for output in result.generation),
        Flag.RECORDS_DISPUTED: result.dispute,
        Flag.METERING_CONFLICT: result.dispute or result.open_points.sources_disagree,
    }
    flags = order.flags(now) if result.records else set()
    flags.update(flag for flag, cause in raised.items() if cause)
    return {
        "verdict": result.verdict.value,
        "final": result.final,
        "waiting_for": [wait.value for wait in result.waiting_for],
        "revision": 1,
        "summary": sentence(result),
        "reduce_kw": number(order.reduce_kw),
        "volume_kwh": float(volume_kwh),
        "tolerance_percent": 0.0,
        "allowance_kwh": 0.0,
        "netting": False,
        "shortfall_kwh": _float(shortfall_kwh),
        "shortfall_percent": _float(shortfall_kwh and shortfall_kwh * 100 / volume_kwh),
        "shortfall_high_kwh": _float(whole_kwh),
        "delivered_kwh": _float(_delivered_kwh(order, result)),
        "flags": sorted(flag.value for flag in flags),
        "periods": [_period(record) for record in result.records],
        "interruption": figures(result) | _kept(result),
    }


def _delivered_kwh(order: Order, result: Result) -> Fraction | None:
    """The mean fall in the periods that are judged, over all the time served.

    It is from what the site drew before its notice, or else from what it was counted for.
    """
    drawn_kw = [record.power.kw for record in result.records if record.power]
    if not order.served or not drawn_kw or result.unknown_periods:
        return None
    from_kw = result.pmax_kw + order.counted_kw if result.before_kw is None else result.before_kw
    shed_kw = Fraction(from_kw) - Fraction(sum(drawn_kw)) / len(drawn_kw)
    return max(Fraction(), shed_kw) * hours_of(order.served)


def _kept(result: Result) -> Document:
    """Return what only the next revision reads."""
    seen = [_measured(period, power, None) for period, power in sorted(result.telemetry.items())]
    return {"telemetry": seen} | ({"stands_on_records": True} if result.stands_on_records else {})


def pending(order: Order, now: datetime) -> Document:
    """What can be said of an order before it ends: its periods, and their limit."""
    pmax_kw = interrupt_duty(order).pmax_kw
    blank = document(order, Result(pmax_kw, PRESETS[PresetName.TEXT_OF_2016], []), now)
    periods = _labelled_periods(order.served or order.period)
    alike = _period(Record(periods[0][0], pmax_kw, None)) if periods else {}
    return blank | {
        "verdict": Verdict.PENDING.value,
        "final": False,
        "waiting_for": [Wait.FISCAL_READINGS.value],
        "revision": 0,
        "summary": "Pending: the order has not been verified yet.",
        "flags": sorted(flag.value for flag in order.flags(now)),
        "periods": [alike | label | {"sites_unknown": None} for _, label in periods],
        "interruption": blank["interruption"] | {"periods": len(periods)},
    }


@lru_cache(maxsize=64)
def _labelled_periods(order: Period) -> list[tuple[Period, Document]]:
    return [(p, {"start": iso(p.start), "end": iso(p.end)}) for p in record_periods(order)]


def figures(result: Result) -> Document:
    """Those of OPIEO1 have the names of `FailureFigures`."""
    f, reference, share = result.figures, result.reference, result.first_failure_share
    dispute = result.dispute
    return {
        "pd_kw": number(f.pd_kw),
        "pmax_kw": number(f.pmax_kw),
        "pa_kw": number(f.pa_kw),
        "pa_basis": reference and reference.basis.value,
        "pa_hours": reference and reference.hours,
        "pa_hours_unknown": reference and reference.hours_unknown,
        "pa_is_fiscal": bool(reference and reference.is_fiscal),
        "pa_awaits_fiscal": f.pa_awaits_fiscal,
        "failed_periods": f.failed_periods,
        "disputed_periods": result.disputed_periods,
        "unknown_periods": result.unknown_periods,
        "periods": f.periods,
        "first_failure_percent": float(share * 100) if share else None,
        "dispute": dispute and _measured(*dispute, is_met=dispute.power.kw <= f.pmax_kw),
        "generation": [of_output(output) for output in result.generation],
    }


def of_record(record: Record) -> Document:
    return _measured(record.period, record.power, record.is_met)


def of_output(output: Output) -> Document:
    return _measured(output.period, output.power, output.is_met) | {
        "programme_kw": number(output.programme_kw),
        "least_kw": number(output.least_kw),
        "programme_annulled": output.programme_annulled,
        "rival": output.rival and _measured(output.period, output.rival, not output.is_met),
    }


def site_figures(result: Result) -> list[list[Document]]:
    return [[{"site": result.site} | _energy(r)] if result.site else [] for r in result.records]


def from_telemetry(periods: Iterable[Document | None]) -> dict[Period, Power]:
    """Read back those of a document's periods whose power came from telemetry."""
    return {period: power for period, power in _powers(periods) if not power.is_record}


def drawn_by_telemetry(earlier: Document) -> dict[Period, Power]:
    """Read back what telemetry showed of consumption at a revision."""
    f = earlier["interruption"]
    return from_telemetry(f.get("telemetry", [f["dispute"], *earlier["periods"]]))


def generated_by_telemetry(outputs: Iterable[Document]) -> dict[Period, Power]:
    return from_telemetry(each for output in outputs for each in (output, output.get("rival")))


def standing(earlier: Document, decision: Decision | None) -> Standing | None:
    """Say how a revision's failure stands. A new decision is made upon all that has come."""
    if earlier["verdict"] != Verdict.FAILED or not earlier["final"]:
        return None
    then = earlier.get("decision") or {}
    if decision and (then.get("decided_at"), then.get("reason"), then.get("verdict")) == (
        iso(decision.at),
        decision.reason,
        decision.verdict,
    ):
        return Standing([period for period, kw in _powers(earlier["periods"]) if kw.is_record])
    is_old = "waiting_for" not in earlier or "stands_on_records" in earlier["interruption"]
    return Standing(on_records=is_old and not then)


def stand_in_pa(earlier: Document) -> ReferencePower | None:
    """Read back a revision's Pa, if no fiscal reading was behind it."""
    f = earlier["interruption"]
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


def sentence(result: Result) -> str:
    verdict, f = result.verdict, result.figures
    if verdict is Verdict.VOID:
        return "Void: the order did not last a whole five-minute period."
    limit = f"Pmax ({figure(f.pmax_kw, 6)} kW)"
    most_kw = max((record.power.kw for record in result.records if record.power), default=ZERO)
    highest = f"the highest at {figure(most_kw, 6)} kW"
    of_all = f"of {f.periods} five-minute periods"
    clauses = []
    if result.exceeded_periods:
        clauses.append(f"{result.exceeded_periods} {of_all} went above {limit}, {highest}")
    elif not result.unknown_periods:
        clauses.append(f"every five-minute period kept within {limit}, {highest}")
    if result.unknown_periods:
        clauses.append(f"there is no figure for {result.unknown_periods} {of_all}")
    if result.dispute:
        shown = f"{figure(result.dispute.power.kw, 6)} kW"
        clauses.append(
            f"another measurement shows {shown}"
            if result.disputes
            else f"it stands against the provider's later figure of {shown}"
        )
    if said := about_generation(result.generation):
        clauses.append(said)
    provisional = not result.final and verdict is not Verdict.UNVERIFIABLE
    said = f"{verdict.capitalize()}{' (provisional)' * provisional}: {'; '.join(clauses)}."
    return said if result.final else f"{said} {finality.explain(result.waiting_for)}"


def about_generation(outputs: Iterable[Output]) -> str | None:
    """What is wrong with it, if anything."""
    doubt = None
    for output in outputs:
        if output.least_kw is None:
            doubt = "the generation had no programme"
        elif output.power and not output.is_met:
            return (
                f"the generation gave {figure(output.power.kw, 6)} kW, under the "
                f"{figure(output.least_kw, 6)} kW that it had to keep"
            )
        elif not output.is_met:
            doubt = "the generation's output is unknown"
        elif output.rival:
            doubt = f"telemetry shows the generation at only {figure(output.rival.kw, 6)} kW"
    return doubt


def _measured(period: Period, power: Power | None, is_met: bool | None) -> Document:
    return {
        "start": iso(period.start),
        "end": iso(period.end),
        "kw": power and number(power.kw),
        "source": power and power.source.value,
        "met": is_met,
    }


def _period(record: Record) -> Document:
    return (
        of_record(record)
        | _energy(record)
        | _NO_PROGRAMME
        | {
            "ceiling_kwh": float(Fraction(record.pmax_kw) * hours_of(record.period)),
            "shortfall_kwh": _float(record.excess_kwh),
            "shortfall_high_kwh": _float(record.excess_kwh),
            "sites_unknown": int(record.power is None),
        }
    )


def _energy(record: Record) -> Document:
    power = record.power
    return _NO_LOSSES | {
        "metered_kwh": power and float(Fraction(power.kw) * hours_of(record.period)),
        "source": power and power.source.value,
        "estimated": False,
    }


def _float(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
