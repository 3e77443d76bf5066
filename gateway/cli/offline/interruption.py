"""`relevo interruptibility verify`: from flags and a file to a verdict and its cost, as printed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from adapters.files.meters.meter_file import MeterFile
from adapters.files.meters.meter_table import is_about_verifying
from adapters.tables.findings import describe
from adapters.tables.options import ReadOptions
from gateway.cli import flags, tables
from gateway.cli.files import read_meter_file
from gateway.cli.offline import read_report
from gateway.core.messages import Message
from gateway.core.periods import MINUTE, Period, iso
from gateway.interruptibility.contracts.rules.presets import MOST_ORDER_MINUTES, PRESETS, PresetName
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.settlement.rules import first_failure_penalty
from gateway.interruptibility.verification.rules import evidence
from gateway.interruptibility.verification.rules.judge import Result, verify
from gateway.interruptibility.verification.rules.records import Metering, to_kw
from gateway.interruptibility.verification.rules.reference_power import ReferencePower
from gateway.metering.rules.meter_readings import MAX_KW, MeterReading
from gateway.orders.rules.duties import RECORD
from gateway.orders.rules.verification import Verdict
from gateway.settlement.rules.money import to_cents

_PRESET = PRESETS[PresetName.TEXT_OF_2016]  # both texts verify and charge alike
_MOST_EUR = 10**12
_MET = {True: "yes", False: "NO", None: "unknown"}


@dataclass(frozen=True, slots=True)
class Order:
    period: Period
    zone: tzinfo  # the offset in which the user gave its start
    pmax_kw: Decimal
    pa_kw: Decimal
    fixed_pay_eur: Decimal


@dataclass(frozen=True, slots=True)
class VerifiedInterruption:
    order: Order
    file: MeterFile
    result: Result

    @property
    def penalty_eur(self) -> Decimal:
        return to_cents(self.result.first_failure_share * Fraction(self.order.fixed_pay_eur))


def parse_order(start: str, end: str, pmax_kw: str, pa_kw: str, fixed_pay_eur: str) -> Order:
    power, euros = Message("files.a_power_in_kw"), Message("files.an_amount_in_euros")
    return Order(
        *flags.order_period(start, end),
        # To the milliwatt, like the means, or one that equals it could be rounded above it.
        to_kw(Fraction(flags.from_zero("--pmax-kw", pmax_kw, power, MAX_KW))),
        flags.from_zero("--pa-kw", pa_kw, power, MAX_KW),
        flags.from_zero("--annual-fixed-eur", fixed_pay_eur, euros, _MOST_EUR),
    )


def verify_file(order: Order, path: Path, options: ReadOptions) -> VerifiedInterruption:
    file = read_meter_file(path, options, order.period)
    readings = file.single()
    if not (periods := _periods(order.period, readings)):
        raise flags.wrong("--end", "files.flag_no_five_minutes")
    result = verify(periods, order.pmax_kw, _PRESET, Metering(readings))
    return VerifiedInterruption(order, file, replace(result, reference=ReferencePower(order.pa_kw)))


def _periods(executed: Period, readings: Sequence[MeterReading]) -> list[Period]:
    """Return the clock's periods, unless the meter counted five minutes from the start."""
    starts = (executed.start + n * RECORD for n in range(executed.length // RECORD))
    own = [Period(start, start + RECORD) for start in starts]
    return own if {r.period for r in readings}.intersection(own) else record_periods(executed)


def as_json(verified: VerifiedInterruption) -> str:
    order, result = verified.order, verified.result
    figures = evidence.figures(result)
    # Only a gateway knows of generation, or works Pa out from its hours.
    left_out = {"generation", *(name for name in figures if name.startswith("pa_"))} - {"pa_kw"}
    document = {
        "verdict": result.verdict.value,
        "final": result.final,
        "waiting_for": list(result.waiting_for),
        "penalty_eur": str(verified.penalty_eur),
        "summary": evidence.summary(result),
        "start": iso(order.period.start),
        "end": iso(order.period.end),
        **{name: value for name, value in figures.items() if name not in left_out},
        "kp_percent": float(result.preset.kp_percent),
        "cap_percent": float(result.preset.penalty_cap_percent),
        "fixed_pay_eur": f"{order.fixed_pay_eur:f}",
        "formula": first_failure_penalty.FORMULA,
        "records": [evidence.of_record(record) for record in result.records],
        "warnings": _warnings(verified),
        "bad_rows": [tables.fault_json(fault) for fault in verified.file.bad_rows],
        "how": verified.file.how,
    }
    return json.dumps(document, indent=2, default=str)


def text(verified: VerifiedInterruption) -> str:
    order, records = verified.order, verified.result.records
    zone = tables.shown_zone(order.period.start, order.zone, verified.file.zone)
    columns = {
        "Period": tables.labels([record.period for record in records], zone),
        "Mean kW": tables.column([r.power.kw if r.power else None for r in records]),
        "Within Pmax": [_MET[record.is_met] for record in records],
    }
    return tables.page(
        tables.paragraph(
            f"Keep to {tables.figure(order.pmax_kw)} kW from {tables.span(order.period, zone)}."
        ),
        tables.table(list(columns), list(zip(*columns.values(), strict=True))),
        tables.bullets("Rows set aside", [describe(fault) for fault in verified.file.bad_rows]),
        tables.bullets("Warnings", _warnings(verified)),
        _penalty(verified),
        tables.paragraph(str(evidence.summary(verified.result))),
    )


def _penalty(verified: VerifiedInterruption) -> str:
    result, show = verified.result, tables.figure
    if not result.first_failure_share:
        return ""
    f, preset = result.figures, result.preset
    percent = to_kw(result.first_failure_share * 100)
    if first_failure_penalty.depth(f) is None:
        working = "the cap, since Pa is not above Pmax"
    else:
        pd, pmax, pa = (show(kw or Decimal(0)) for kw in (f.pd_kw, f.pmax_kw, f.pa_kw))
        depth = f"({pd} - {pmax}) / ({pa} - {pmax})" if first_failure_penalty.depth(f) else "0"
        working = f"{preset.kp_percent}% x (1 + {depth})^2 x (1 + {f.failed_periods}/{f.periods})^3"
    capped = ", the cap" if percent == preset.penalty_cap_percent else ""
    when = "As a first failure" if result.verdict is Verdict.FAILED else "If confirmed as a failure"
    return "\n".join(
        [
            f"{when}, it costs {verified.penalty_eur:,} EUR (OPIEO1):",
            tables.paragraph(working, "  "),
            f"  gives {show(percent)}% of {show(verified.order.fixed_pay_eur)} EUR{capped}.",
        ]
    )


def _warnings(verified: VerifiedInterruption) -> list[Message]:
    order, file, result = verified.order, verified.file, verified.result
    found = [warning for warning in file.warnings if not is_about_verifying(warning)]
    found += read_report.set_aside(file)
    if not file.extent.overlaps(order.period):
        start, end = (tables.moment(at, order.zone) for at in (file.extent.start, file.extent.end))
        found.append(Message("verdicts.records_miss_order", start=start, end=end))
    if any(reading.period.length > RECORD for reading in file.single()):
        found.append(Message("verdicts.reading_too_long"))
    if any(reading.estimated for reading in file.single()):
        found.append(Message("verdicts.estimate_is_no_record"))
    if result.exceeded_periods and result.unknown_periods:
        found.append(Message("verdicts.cost_provisional"))
    if len(result.records) * RECORD < order.period.length:
        found.append(Message("verdicts.whole_periods_only"))
    if order.period.length > MOST_ORDER_MINUTES * MINUTE:
        found.append(Message("verdicts.order_too_long", minutes=MOST_ORDER_MINUTES))
    return found
