"""An interruption's verification as a document, in the shape that both services share."""

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from gateway.rules.evidence import Document, figure, number
from gateway.rules.interruptibility.associated_generation import Output
from gateway.rules.interruptibility.executions import record_periods
from gateway.rules.interruptibility.presets import PRESETS, PresetName
from gateway.rules.interruptibility.records import Power, hours_of
from gateway.rules.interruptibility.verification import Record, Result
from gateway.rules.metering import Source
from gateway.rules.orders import Order
from gateway.rules.periods import Period, iso
from gateway.rules.verification import Flag, Verdict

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
    flags = order.flags(now) if result.records else set()
    if result.unknown_periods:
        flags.add(Flag.METERING_MISSING)
    if result.dispute:
        flags.add(Flag.RECORDS_DISPUTED)
    return {
        "verdict": result.verdict.value,
        "final": result.final,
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
        "delivered_kwh": None if whole_kwh is None else max(0.0, float(volume_kwh - whole_kwh)),
        "flags": sorted(flag.value for flag in flags),
        "periods": [_period(record) for record in result.records],
        "interruption": figures(result),
    }


def pending(order: Order, now: datetime) -> Document:
    """What can be said of an order before it ends: its periods, and their limit."""
    assert order.execution is not None
    pmax_kw = order.execution.pmax_kw
    blank = document(order, Result(pmax_kw, PRESETS[PresetName.TEXT_OF_2016], []), now)
    periods = _labelled_periods(order.served or order.period)
    alike = _period(Record(periods[0][0], pmax_kw, None)) if periods else {}
    return blank | {
        "verdict": Verdict.PENDING.value,
        "final": False,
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
    return {
        "pd_kw": number(f.pd_kw),
        "pmax_kw": number(f.pmax_kw),
        "pa_kw": number(f.pa_kw),
        "pa_basis": reference and reference.basis.value,
        "pa_hours": reference and reference.hours,
        "pa_hours_unknown": reference and reference.hours_unknown,
        "failed_periods": f.failed_periods,
        "unknown_periods": result.unknown_periods,
        "periods": f.periods,
        "first_failure_percent": float(share * 100) if share else None,
        "dispute": result.dispute and _measured(*result.dispute, is_met=False),
        "generation": [of_output(output) for output in result.generation],
    }


def of_record(record: Record) -> Document:
    return _measured(record.period, record.power, record.is_met)


def of_output(output: Output) -> Document:
    return _measured(output.period, output.power, output.is_met) | {
        "programme_kw": number(output.programme_kw),
        "least_kw": number(output.least_kw),
    }


def site_figures(result: Result) -> list[list[Document]]:
    return [[{"site": result.site} | _energy(r)] if result.site else [] for r in result.records]


def from_telemetry(periods: Iterable[Document | None]) -> dict[Period, Power]:
    """Read back those of a document's periods whose power came from telemetry."""
    powers = {
        Period(*(datetime.fromisoformat(p[edge]) for edge in ("start", "end"))): Power(
            Decimal(str(p["kw"])), Source(p["source"])
        )
        for p in periods
        if p and p["source"]
    }
    return {period: power for period, power in powers.items() if not power.is_record}


def sentence(result: Result) -> str:
    verdict, f = result.verdict, result.figures
    if verdict is Verdict.VOID:
        return "Void: the order did not last a whole five-minute period."
    limit = f"Pmax ({figure(f.pmax_kw, 6)} kW)"
    highest = "" if f.pd_kw is None else f"the highest at {figure(f.pd_kw, 6)} kW"
    of_all = f"of {f.periods} five-minute periods"
    clauses = []
    if result.exceeded_periods:
        clauses.append(f"{result.exceeded_periods} {of_all} went above {limit}, {highest}")
    elif not result.unknown_periods:
        clauses.append(f"every five-minute period kept within {limit}, {highest}")
    if result.unknown_periods:
        clauses.append(f"there is no figure for {result.unknown_periods} {of_all}")
    if result.dispute:
        clauses.append(f"another measurement shows {figure(result.dispute.power.kw, 6)} kW")
    if said := about_generation(result.generation):
        clauses.append(said)
    provisional = not result.final and verdict is not Verdict.UNVERIFIABLE
    return f"{verdict.capitalize()}{' (provisional)' * provisional}: {'; '.join(clauses)}."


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
