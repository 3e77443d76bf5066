"""From the flags and files of `relevo verify` to a verification."""

import os
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from pathlib import Path

from adapters.files import MeterFile, ProgrammeFile, read_programme
from adapters.files.findings import quote
from adapters.files.numbers import parse_number
from adapters.files.options import PairOptions
from gateway.cli.file_options import read_file, read_meter_file
from gateway.cli.k_file import k_for
from gateway.rules import metering
from gateway.rules.errors import InvalidError
from gateway.rules.parameters import Parameters
from gateway.rules.periods import Period, parse_instant, require_aligned
from gateway.rules.programmes import last_programme
from gateway.rules.registry import Site
from gateway.rules.tariffs import Tariff
from gateway.rules.verification import Case, Verification, verify

_LONGEST_ORDER = timedelta(days=31)  # anything longer is a mistyped date


@dataclass(frozen=True, slots=True)
class Order:
    period: Period
    reduce_kw: Decimal
    parameters: Parameters
    zone: tzinfo  # the offset in which the user gave its start


@dataclass(frozen=True, slots=True)
class Outcome:
    order: Order
    site: Site
    meter: MeterFile
    programme: ProgrammeFile
    verification: Verification


def parse_order(start: str, end: str, reduce_kw: str, *, netting: bool) -> Order:
    period = Period(_instant("--start", start), _instant("--end", end))
    require_aligned(period)
    if period.length > _LONGEST_ORDER:
        raise _wrong("--end", f"the order would last over {_LONGEST_ORDER.days} days.")
    zone = datetime.fromisoformat(start).tzinfo
    assert zone is not None
    return Order(period, _power_kw("--reduce-kw", reduce_kw), _parameters(netting), zone)


def _parameters(netting: bool) -> Parameters:
    """As `serve` would have them. Settings are slow to import, so only if there may be any."""
    if not Path("relevo.toml").exists() and not any(n.startswith("RELEVO_") for n in os.environ):
        return Parameters(netting=netting)
    from gateway.runtime import settings

    return settings.load(netting=netting or None).parameters


def parse_site(tariff: str | None, loss_percent: str | None, contracted_kw: str | None) -> Site:
    if (tariff is None) == (loss_percent is None):
        raise InvalidError("bad_option", "Give either --tariff or --loss-percent, for the losses.")
    return Site(
        "site",
        None if tariff is None else _tariff(tariff),
        () if contracted_kw is None else (_power_kw("--contracted-kw", contracted_kw),),
        None if loss_percent is None else _loss_percent(loss_percent),
    )


def verify_files(
    order: Order,
    site: Site,
    meter_path: Path,
    programme_path: Path,
    k_path: Path | None,
    options: PairOptions,
) -> Outcome:
    meter = read_meter_file(meter_path, options, order.period)
    programme = read_file(programme_path, read_programme, options.for_programme())
    case = Case(
        order.period,
        order.reduce_kw,
        last_programme(((planned, None) for planned in programme.periods), order.period),
        [site],
        {site.code: metering.resolve(fiscal=meter.single())},
        order.parameters,
        k_for(order.period, k_path),
    )
    return Outcome(order, site, meter, programme, verify(case))


def _instant(flag: str, text: str) -> datetime:
    try:
        return parse_instant(text)
    except ValueError as error:
        raise _wrong(flag, f"{error}.") from None


def _number(flag: str, text: str) -> Decimal:
    if "," in text:
        raise _wrong(flag, f"write {quote(text)} with a decimal point and no thousands mark.")
    try:
        return parse_number(text.strip(), "point")
    except ValueError as error:
        raise _wrong(flag, str(error)) from None


def _power_kw(flag: str, text: str) -> Decimal:
    kw = _number(flag, text)
    if not 0 < kw <= metering.MAX_KW:
        raise _wrong(flag, f"give a power above 0 and up to {metering.MAX_KW:,} kW, not {text}.")
    return kw


def _loss_percent(text: str) -> Decimal:
    percent = _number("--loss-percent", text)
    if not 0 <= percent <= 100:
        raise _wrong("--loss-percent", f"give a percentage from 0 to 100, not {text}.")
    return percent


def _tariff(text: str) -> Tariff:
    try:
        return Tariff(text.replace(" ", "").upper())
    except ValueError:
        raise _wrong("--tariff", f"{quote(text)} is not one of {', '.join(Tariff)}.") from None


def _wrong(flag: str, detail: str) -> InvalidError:
    return InvalidError("bad_option", f"{flag}: {detail}")
