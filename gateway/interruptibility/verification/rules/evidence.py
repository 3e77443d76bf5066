"""The document of an interruption's verdict, with its summary."""

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from gateway.core.messages import Message
from gateway.core.periods import Period, iso
from gateway.interruptibility.contracts.rules.presets import PRESETS, PresetName
from gateway.interruptibility.ordering.rules.executions import interrupt_duty, record_periods
from gateway.interruptibility.verification.rules.associated_generation import Output
from gateway.interruptibility.verification.rules.case import Case
from gateway.interruptibility.verification.rules.judge import Record, Result
from gateway.interruptibility.verification.rules.records import Power, hours_of
from gateway.orders.rules import evidence, finality
from gateway.orders.rules.evidence import Document, figure, number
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


def document(case: Case, result: Result) -> Document:
    """Return the verification of the public interface. Its shortfall is the energy above Pmax."""
    volume_kwh = _volume_kwh(case.reduce_kw, case.served)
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
    flags = case.flags.union(flag for flag, cause in raised.items() if cause)
    shown = evidence.document(
        result.verdict, result.waiting_for, summary(result), case.reduce_kw, volume_kwh, flags
    )
    return shown | {
        "shortfall_kwh": _float(shortfall_kwh),
        "shortfall_percent": _float(shortfall_kwh and shortfall_kwh * 100 / volume_kwh),
        "shortfall_high_kwh": _float(whole_kwh),
        "delivered_kwh": _float(_delivered_kwh(case, result)),
        "periods": [_period(record) for record in result.records],
        "interruption": figures(result) | _kept(result),
    }


def _volume_kwh(reduce_kw: Decimal, served: Period | None) -> Fraction:
    return Fraction(reduce_kw) * hours_of(served) if served else Fraction()


def _delivered_kwh(case: Case, result: Result) -> Fraction | None:
    """Return the mean fall in the periods that are judged, over all the time served."""
    drawn_kw = [record.power.kw for record in result.records if record.power]
    if not case.served or not drawn_kw or result.unknown_periods:
        return None
    shed_kw = Fraction(case.shed_from_kw) - Fraction(sum(drawn_kw)) / len(drawn_kw)
    return max(Fraction(), shed_kw) * hours_of(case.served)


def _kept(result: Result) -> Document:
    """Return what only the next revision reads."""
    seen = [_measured(period, power, None) for period, power in sorted(result.telemetry.items())]
    return {"telemetry": seen} | ({"stands_on_records": True} if result.stands_on_records else {})


def pending(order: Order, now: datetime) -> Document:
    """Return what can be said of an order before it ends: its periods, and their limit."""
    pmax_kw = interrupt_duty(order).pmax_kw
    blank = figures(Result(pmax_kw, PRESETS[PresetName.TEXT_OF_2016]))
    periods = _labelled_periods(order.served or order.period)
    alike = _period(Record(periods[0][0], pmax_kw, None)) if periods else {}
    volume_kwh = _volume_kwh(order.reduce_kw, order.served)
    return evidence.pending(order.reduce_kw, volume_kwh, order.flags(now)) | {
        "periods": [alike | label | {"sites_unknown": None} for _, label in periods],
        "interruption": blank | {"telemetry": [], "periods": len(periods)},
    }


@lru_cache(maxsize=64)
def _labelled_periods(order: Period) -> list[tuple[Period, Document]]:
    return [(p, {"start": iso(p.start), "end": iso(p.end)}) for p in record_periods(order)]


def figures(result: Result) -> Document:
    """Return an interruption's own figures. Those of OPIEO1 have the names of `FailureFigures`."""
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


def site_figures(site: str, result: Result) -> list[list[Document]]:
    return [[{"site": site} | _energy(r)] if site else [] for r in result.records]


def summary(result: Result) -> Message:
    verdict, f = result.verdict, result.figures
    if verdict is Verdict.VOID:
        return Message("verdicts.no_five_minutes")
    most_kw = max((record.power.kw for record in result.records if record.power), default=ZERO)
    limit = Message("verdicts.pmax", pmax_kw=figure(f.pmax_kw, 6), highest_kw=figure(most_kw, 6))
    clauses = []
    if exceeded := result.exceeded_periods:
        clauses.append(Message("verdicts.above_pmax", some=exceeded, all=f.periods, limit=limit))
    elif not result.unknown_periods:
        clauses.append(Message("verdicts.within_pmax", limit=limit))
    if result.unknown_periods:
        clauses.append(Message("verdicts.no_figure", some=result.unknown_periods, all=f.periods))
    if result.dispute:
        kw = figure(result.dispute.power.kw, 6)
        clauses.append(
            Message("verdicts.disputed" if result.disputes else "verdicts.stands", kw=kw)
        )
    if said := about_generation(result.generation):
        clauses.append(said)
    heading = verdict.heading(provisional=not result.final and verdict is not Verdict.UNVERIFIABLE)
    finding = Message("verdicts.finding", verdict=heading, clauses=clauses)
    return finality.with_waits(finding, result.waiting_for)


def about_generation(outputs: Iterable[Output]) -> Message | None:
    """Say what is wrong with the associated generation, if anything."""
    doubt = None
    for output in outputs:
        if output.least_kw is None:
            doubt = Message("verdicts.generation_unplanned")
        elif output.power and not output.is_met:
            kw, least_kw = figure(output.power.kw, 6), figure(output.least_kw, 6)
            return Message("verdicts.generation_short", kw=kw, least_kw=least_kw)
        elif not output.is_met:
            doubt = Message("verdicts.generation_unknown")
        elif output.rival:
            doubt = Message("verdicts.generation_disputed", kw=figure(output.rival.kw, 6))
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
