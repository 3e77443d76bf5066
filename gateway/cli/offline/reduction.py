"""`relevo verify`: from flags and files to a verification, and how it is printed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from functools import partial
from pathlib import Path

from adapters.files.meters.meter_file import MeterFile
from adapters.files.programme import read_programme
from adapters.files.programme_builder import ProgrammeFile
from adapters.tables.findings import describe
from adapters.tables.options import PairOptions
from gateway.capacity.verification.rules import evidence
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.evidence import Verification
from gateway.capacity.verification.rules.figures import PeriodFigures
from gateway.capacity.verification.rules.judge import verify
from gateway.capacity.verification.rules.programme_doubt import hours_around, like_days
from gateway.cli import flags, tables
from gateway.cli.files import read_file, read_meter_file
from gateway.cli.offline import read_report
from gateway.cli.offline.k_file import k_for
from gateway.core.errors import Fault, InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, Period, require_aligned
from gateway.metering.rules.meter_readings import Consumption
from gateway.orders.rules.evidence import Document
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import ZERO, Flag
from gateway.registry.rules.records import Site
from gateway.schedules.rules.programmes import last_programme


@dataclass(frozen=True, slots=True)
class Order:
    period: Period
    reduce_kw: Decimal
    parameters: OrderSettings
    zone: tzinfo  # the offset in which the user gave its start


@dataclass(frozen=True, slots=True)
class VerifiedReduction:
    order: Order
    site: Site
    meter: MeterFile
    programme: ProgrammeFile
    verification: Verification


def parse_order(start: str, end: str, reduce_kw: str, *, netting: bool) -> Order:
    period, zone = flags.order_period(start, end)
    require_aligned(period)
    return Order(
        period,
        flags.power_kw("--reduce-kw", reduce_kw),
        flags.order_settings(netting=netting),
        zone,
    )


def parse_site(tariff: str | None, loss_percent: str | None, contracted_kw: str | None) -> Site:
    if (tariff is None) == (loss_percent is None):
        raise InvalidError("bad_option.tariff_or_losses")
    return Site(
        "site",
        None if tariff is None else flags.tariff(tariff),
        () if contracted_kw is None else (flags.power_kw("--contracted-kw", contracted_kw),),
        None
        if loss_percent is None
        else flags.from_zero("--loss-percent", loss_percent, Message("files.a_percentage"), 100),
    )


def verify_files(
    order: Order,
    site: Site,
    meter_path: Path,
    programme_path: Path,
    k_path: Path | None,
    options: PairOptions,
) -> VerifiedReduction:
    within = Period(min(like_days(order.period)).start, hours_around(order.period)[-1].end)
    meter = read_meter_file(meter_path, options, within)
    programme = read_file(programme_path, read_programme, options.for_programme())
    case = Case(
        order.period,
        order.reduce_kw,
        last_programme(((planned, None) for planned in programme.periods), order.period),
        [site],
        {site.code: Consumption.of_meter(meter.single())},
        order.parameters,
        k_for(order.period, k_path),
    )
    return VerifiedReduction(order, site, meter, programme, verify(case))


def document(verified: VerifiedReduction) -> Document:
    """Return the verification object, with how the files were read."""
    return {
        **evidence.document(verified.verification),
        "warnings": _warnings(verified, read_report.set_aside(verified.meter)),
        "bad_rows": [tables.fault_json(fault) for fault in verified.meter.bad_rows],
        "how": {"meter": verified.meter.how, "programme": verified.programme.how},
    }


def as_json(verified: VerifiedReduction) -> str:
    return json.dumps(document(verified), indent=2, default=str)


def text(verified: VerifiedReduction) -> str:
    verification = verified.verification
    near = [fault for fault in verified.meter.bad_rows if _may_matter(fault, verified)]
    others = len(verified.meter.bad_rows) - len(near)
    elsewhere = [Message("verdicts.bad_rows_elsewhere", rows=others)]
    flags = [f"{flag.meaning} ({flag})" for flag in sorted(verification.flags)]
    return tables.page(
        _heading(verified),
        _figures(verified),
        tables.bullets("Meter rows set aside", [describe(fault) for fault in near]),
        tables.bullets("Warnings", _warnings(verified, elsewhere if others else [])),
        tables.bullets("Flags", flags),
        tables.paragraph(str(evidence.summary(verification))),
    )


def _may_matter(fault: Fault, verified: VerifiedReduction) -> bool:
    """Say whether a bad row bears on the order. One with no readable time may be what it lacks."""
    if period := verified.meter.bad_row_periods.get(fault.line or 0):
        return period.overlaps(verified.order.period)
    return Flag.METERING_MISSING in verified.verification.flags


def _warnings(verified: VerifiedReduction, about_bad_rows: Sequence[Message]) -> list[Message]:
    order, meter, planned = verified.order, verified.meter, verified.programme.periods
    of_meter = partial(Message, "verdicts.of_meter_file")
    of_programme = partial(Message, "verdicts.of_programme")
    found = [of_meter(warning=each) for each in (*meter.warnings, *about_bad_rows)]
    found += [of_programme(warning=each) for each in verified.programme.warnings]
    planned_extent = Period(planned[0].period.start, planned[-1].period.end)
    for of_file, extent in ((of_meter, meter.extent), (of_programme, planned_extent)):
        if not extent.overlaps(order.period):
            start, end = (tables.moment(at, order.zone) for at in (extent.start, extent.end))
            found.append(of_file(warning=Message("verdicts.misses_order", start=start, end=end)))
    is_hourly = any(
        r.period.length == HOUR and r.period.overlaps(order.period) for r in meter.single()
    )
    if is_hourly and Flag.METERING_MISSING in verified.verification.flags:
        found.append(Message("verdicts.hourly_reading_unusable"))
    if Wait.K in verified.verification.waiting_for:
        found.append(Message("verdicts.give_real_k"))
    if order.period.length < order.parameters.min_duration:
        minutes = order.parameters.min_duration_minutes
        found.append(Message("verdicts.order_too_short", minutes=minutes))
    return found


def _heading(verified: VerifiedReduction) -> str:
    order, site = verified.order, verified.site
    k = "K = 1" if all(p.k == 1 for p in verified.verification.periods) else "the K of its file"
    terms = [f"Losses {'by tariff ' + site.tariff if site.tariff else 'as given'}, with {k}."]
    if site.highest_contracted_kw:
        terms.append(f"Contracted power {tables.figure(site.highest_contracted_kw)} kW.")
    if order.parameters.netting:
        terms.append("With netting, a quarter-hour under its ceiling pays for one over it.")
    return (
        f"Reduce {tables.figure(order.reduce_kw)} kW from "
        f"{tables.span(order.period, _zone(verified))}.\n{tables.paragraph(' '.join(terms))}"
    )


def _zone(verified: VerifiedReduction) -> tzinfo:
    return tables.shown_zone(verified.order.period.start, verified.order.zone, verified.meter.zone)


def _figures(verified: VerifiedReduction) -> str:
    verification = verified.verification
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
        "Period": [*tables.labels([p.period for p in periods], _zone(verified)), "Total"],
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
