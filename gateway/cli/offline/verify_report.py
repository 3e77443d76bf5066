"""What `relevo verify` prints: every figure behind the verdict, and then the verdict."""

import json
from collections.abc import Sequence
from datetime import tzinfo
from decimal import Decimal

from adapters.tables.findings import describe
from gateway.capacity.verification.rules import evidence
from gateway.capacity.verification.rules.figures import PeriodFigures
from gateway.cli import tables
from gateway.cli.offline import read_report
from gateway.cli.offline.verify_case import Outcome
from gateway.core.errors import Fault
from gateway.core.periods import HOUR, Period
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import ZERO, Flag


def document(outcome: Outcome) -> Document:
    """Give the verification object, with how the files were read."""
    return {
        **evidence.document(outcome.verification),
        "warnings": _warnings(outcome, read_report.set_aside(outcome.meter)),
        "bad_rows": [tables.fault_json(fault) for fault in outcome.meter.bad_rows],
        "how": {"meter": outcome.meter.how, "programme": outcome.programme.how},
    }


def as_json(outcome: Outcome) -> str:
    return json.dumps(document(outcome), indent=2, default=str)


def text(outcome: Outcome) -> str:
    verification = outcome.verification
    near = [fault for fault in outcome.meter.bad_rows if _may_matter(fault, outcome)]
    others = len(outcome.meter.bad_rows) - len(near)
    elsewhere = [f"Bad rows outside the order: {others:,}. `relevo read` lists them."]
    flags = [f"{flag.meaning} ({flag})" for flag in sorted(verification.flags)]
    return tables.page(
        _heading(outcome),
        _figures(outcome),
        tables.bullets("Meter rows set aside", [describe(fault) for fault in near]),
        tables.bullets("Warnings", _warnings(outcome, elsewhere if others else [])),
        tables.bullets("Flags", flags),
        tables.paragraph(str(evidence.summary(verification))),
    )


def _may_matter(fault: Fault, outcome: Outcome) -> bool:
    """A row with no readable time may be the one that the order lacks."""
    if period := outcome.meter.bad_row_periods.get(fault.line or 0):
        return period.overlaps(outcome.order.period)
    return Flag.METERING_MISSING in outcome.verification.flags


def _warnings(outcome: Outcome, about_bad_rows: Sequence[object]) -> list[str]:
    order, planned = outcome.order, outcome.programme.periods
    planned_extent = Period(planned[0].period.start, planned[-1].period.end)
    found = [f"Meter file: {warning}" for warning in (*outcome.meter.warnings, *about_bad_rows)]
    found += [f"Programme: {warning}" for warning in outcome.programme.warnings]
    for name, extent in (("Meter file", outcome.meter.extent), ("Programme", planned_extent)):
        if not extent.overlaps(order.period):
            found.append(f"{name}: It misses the order: it runs {tables.span(extent, order.zone)}.")
    periods = [reading.period for reading in outcome.meter.single()]
    is_hourly = any(period.length == HOUR and period.overlaps(order.period) for period in periods)
    if is_hourly and Flag.METERING_MISSING in outcome.verification.flags:
        found.append(
            "An hourly reading serves only for a clock hour wholly inside the order, with a "
            "programme above zero throughout."
        )
    if Wait.K in outcome.verification.waiting_for:
        found.append("K could change this verdict. Give REE's file of real K with --k.")
    if order.period.length < order.parameters.min_duration:
        minutes = order.parameters.min_duration_minutes
        found.append(f"An order lasts at least {minutes} minutes, unless it is released early.")
    return found


def _heading(outcome: Outcome) -> str:
    order, site = outcome.order, outcome.site
    k = "K = 1" if all(p.k == 1 for p in outcome.verification.periods) else "the K of its file"
    terms = [f"Losses {'by tariff ' + site.tariff if site.tariff else 'as given'}, with {k}."]
    if site.highest_contracted_kw:
        terms.append(f"Contracted power {tables.figure(site.highest_contracted_kw)} kW.")
    if order.parameters.netting:
        terms.append("With netting, a quarter-hour under its ceiling pays for one over it.")
    return (
        f"Reduce {tables.figure(order.reduce_kw)} kW from "
        f"{tables.span(order.period, _zone(outcome))}.\n{tables.paragraph(' '.join(terms))}"
    )


def _zone(outcome: Outcome) -> tzinfo:
    return tables.shown_zone(outcome.order.period.start, outcome.order.zone, outcome.meter.zone)


def _figures(outcome: Outcome) -> str:
    verification = outcome.verification
    periods, netting = verification.periods, verification.parameters.netting
    sites = [figures.sites[0] for figures in periods]
    programmes = [
        None if p.programme_kwh is None else p.programme_kwh / p.period.hours for p in periods
    ]
    excesses = [_excess_kwh(figures, netting=netting) for figures in periods]
    total = tables.column([*excesses, verification.shortfall_kwh])
    if verification.shortfall_high_kwh != verification.shortfall_kwh:
        total[-1] = f">= {total[-1]}"
    marks = ["*" if any(energy.estimated for energy in site.energies) else "" for site in sites]
    metered = tables.column([site.metered_kwh for site in sites])
    columns = {
        "Period": [*tables.labels([p.period for p in periods], _zone(outcome)), "Total"],
        "Programme\nkW": [*tables.column(programmes, "none"), ""],
        "Ceiling\nkWh": [*tables.column([p.ceiling_kwh for p in periods], "none"), ""],
        "Metered\nkWh": [*(mark + kwh for mark, kwh in zip(marks, metered, strict=True)), ""],
        "Losses\n%": [*tables.column([site.loss_percent for site in sites]), ""],
        "Busbars\nkWh": [*tables.column([site.busbar_kwh for site in sites]), ""],
        "Shortfall\nkWh": total,
    }
    table = tables.table(list(columns), list(zip(*columns.values(), strict=True)))
    return table + ("\n* estimated" if any(marks) else "")


def _excess_kwh(figures: PeriodFigures, *, netting: bool) -> Decimal | None:
    if figures.programme_kwh is None or (figures.counts and figures.sites_unknown):
        return None
    excess_kwh = figures.excess_kwh(figures.busbar_low_kwh)
    return excess_kwh if netting else max(ZERO, excess_kwh)
