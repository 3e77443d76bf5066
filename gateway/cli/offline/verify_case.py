"""From the flags and files of `relevo verify` to a verification."""

from dataclasses import dataclass
from datetime import tzinfo
from decimal import Decimal
from pathlib import Path

from adapters.files.meters.meter_file import MeterFile
from adapters.files.programme import read_programme
from adapters.files.programme_builder import ProgrammeFile
from adapters.tables.options import PairOptions
from gateway.capacity.verification.rules.case import Case
from gateway.capacity.verification.rules.evidence import Verification
from gateway.capacity.verification.rules.judge import verify
from gateway.capacity.verification.rules.programme_doubt import hours_around, like_days
from gateway.cli import flags
from gateway.cli.files import read_file, read_meter_file
from gateway.cli.offline.k_file import k_for
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, require_aligned
from gateway.metering.rules.meter_readings import Consumption
from gateway.registry.rules.records import Site
from gateway.schedules.rules.programmes import last_programme


@dataclass(frozen=True, slots=True)
class Order:
    period: Period
    reduce_kw: Decimal
    parameters: OrderSettings
    zone: tzinfo  # the offset in which the user gave its start


@dataclass(frozen=True, slots=True)
class Outcome:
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
        raise InvalidError("bad_option", "Give either --tariff or --loss-percent, for the losses.")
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
) -> Outcome:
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
    return Outcome(order, site, meter, programme, verify(case))
