"""What `relevo interruptibility verify` prints: each record, the penalty's sum, and the verdict."""

import json
from decimal import Decimal

from adapters.files.meters.meter_table import is_about_verifying
from adapters.tables.findings import describe
from gateway.cli import tables
from gateway.cli.offline import read_report
from gateway.cli.offline.interruption_case import Outcome
from gateway.core.periods import MINUTE, iso
from gateway.interruptibility.contracts.rules.presets import MOST_ORDER_MINUTES
from gateway.interruptibility.settlement.rules import first_failure_penalty
from gateway.interruptibility.verification.rules import evidence
from gateway.interruptibility.verification.rules.records import to_kw
from gateway.orders.rules.duties import RECORD
from gateway.orders.rules.verification import Verdict

_MET = {True: "yes", False: "NO", None: "unknown"}


def as_json(outcome: Outcome) -> str:
    order, result = outcome.order, outcome.result
    figures = evidence.figures(result)
    of_a_gateway = (
        "pa_basis",
        "pa_hours",
        "pa_hours_unknown",
        "pa_is_fiscal",
        "pa_awaits_fiscal",
        "generation",
    )
    document = {
        "verdict": result.verdict.value,
        "final": result.final,
        "waiting_for": list(result.waiting_for),
        "penalty_eur": str(outcome.penalty_eur),
        "summary": str(evidence.summary(result)),
        "start": iso(order.period.start),
        "end": iso(order.period.end),
        **{name: value for name, value in figures.items() if name not in of_a_gateway},
        "kp_percent": float(result.preset.kp_percent),
        "cap_percent": float(result.preset.penalty_cap_percent),
        "fixed_pay_eur": f"{order.fixed_pay_eur:f}",
        "formula": first_failure_penalty.FORMULA,
        "records": [evidence.of_record(record) for record in result.records],
        "warnings": _warnings(outcome),
        "bad_rows": [tables.fault_json(fault) for fault in outcome.file.bad_rows],
        "how": outcome.file.how,
    }
    return json.dumps(document, indent=2)


def text(outcome: Outcome) -> str:
    order, records = outcome.order, outcome.result.records
    zone = tables.shown_zone(order.period.start, order.zone, outcome.file.zone)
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
        tables.bullets("Rows set aside", [describe(fault) for fault in outcome.file.bad_rows]),
        tables.bullets("Warnings", _warnings(outcome)),
        _penalty(outcome),
        tables.paragraph(str(evidence.summary(outcome.result))),
    )


def _penalty(outcome: Outcome) -> str:
    result, show = outcome.result, tables.figure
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
            f"{when}, it costs {outcome.penalty_eur:,} EUR (OPIEO1):",
            tables.paragraph(working, "  "),
            f"  gives {show(percent)}% of {show(outcome.order.fixed_pay_eur)} EUR{capped}.",
        ]
    )


def _warnings(outcome: Outcome) -> list[str]:
    order, file, records = outcome.order, outcome.file, outcome.result.records
    found = [str(warning) for warning in file.warnings if not is_about_verifying(warning)]
    found += map(str, read_report.set_aside(file))
    if not file.extent.overlaps(order.period):
        found.append(f"The file misses the order: it runs {tables.span(file.extent, order.zone)}.")
    if any(reading.period.length > RECORD for reading in file.single()):
        found.append("A reading longer than five minutes is no record: it may hide an excess.")
    if any(reading.estimated for reading in file.single()):
        found.append("An estimate is no record.")
    if outcome.result.exceeded_periods and outcome.result.unknown_periods:
        found.append("The cost is provisional: a period with no figure counts in N, but not in Pd.")
    if len(records) * RECORD < order.period.length:
        found.append("Only the five-minute periods that lie wholly inside the order are judged.")
    if order.period.length > MOST_ORDER_MINUTES * MINUTE:
        found.append(
            f"An order lasts {MOST_ORDER_MINUTES} minutes at most. Verify two in a row one by one."
        )
    return found
