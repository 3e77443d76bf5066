"""Times, numbers and settings given as flags. An error names its flag."""

import os
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from pathlib import Path

from adapters.tables.findings import quote
from adapters.tables.numbers import parse_number
from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, parse_instant
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.registry.rules.tariffs import Tariff

_LONGEST_ORDER = timedelta(days=31)  # anything longer is a mistyped date


def order_period(start: str, end: str) -> tuple[Period, tzinfo]:
    """From --start and --end, with the offset in which the start was given."""
    period = Period(_instant("--start", start), _instant("--end", end))
    if period.length > _LONGEST_ORDER:
        raise wrong("--end", f"the order would last over {_LONGEST_ORDER.days} days.")
    zone = datetime.fromisoformat(start).tzinfo
    assert zone is not None
    return period, zone


def number(flag: str, text: str) -> Decimal:
    if "," in text:
        raise wrong(flag, f"write {quote(text)} with a decimal point and no thousands mark.")
    try:
        return parse_number(text.strip(), "point")
    except ValueError as error:
        raise wrong(flag, str(error)) from None


def from_zero(flag: str, text: str, what: str, most: int) -> Decimal:
    value = number(flag, text)
    if not 0 <= value <= most:
        raise wrong(flag, f"give {what} from 0 to {most:,}, not {text}.")
    return value


def power_kw(flag: str, text: str) -> Decimal:
    kw = number(flag, text)
    if not 0 < kw <= MAX_KW:
        raise wrong(flag, f"give a power above 0 and up to {MAX_KW:,} kW, not {text}.")
    return kw


def tariff(text: str) -> Tariff:
    try:
        return Tariff(text.replace(" ", "").upper())
    except ValueError:
        raise wrong("--tariff", f"{quote(text)} is not one of {', '.join(Tariff)}.") from None


def parameters(*, netting: bool = False) -> OrderSettings:
    """As `serve` would have them. Settings are slow to import, so only if there may be any."""
    if not Path("relevo.toml").exists() and not any(n.startswith("RELEVO_") for n in os.environ):
        return OrderSettings(netting=netting)
    from gateway.runtime import settings

    return settings.load(netting=netting or None).order_settings


def wrong(flag: str, detail: str) -> InvalidError:
    return InvalidError("bad_option", f"{flag}: {detail}")


def _instant(flag: str, text: str) -> datetime:
    try:
        return parse_instant(text)
    except ValueError as error:
        raise wrong(flag, f"{error}.") from None
