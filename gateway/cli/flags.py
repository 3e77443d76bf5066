"""Times, numbers and settings given as flags. An error names its flag."""

import os
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from pathlib import Path

from adapters.tables.findings import CellError, quote
from adapters.tables.numbers import parse_number
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, parse_instant
from gateway.metering.rules.meter_readings import MAX_KW
from gateway.registry.rules.tariffs import Tariff

_LONGEST_ORDER = timedelta(days=31)  # anything longer is a mistyped date
_MOST_AMOUNT = 10**12


def order_period(start: str, end: str) -> tuple[Period, tzinfo]:
    """Return the period from --start to --end, and the offset in which the start was given."""
    period = Period(_instant("--start", start), _instant("--end", end))
    if period.length > _LONGEST_ORDER:
        raise wrong("--end", "files.flag_order_too_long", days=_LONGEST_ORDER.days)
    zone = datetime.fromisoformat(start).tzinfo
    assert zone is not None
    return period, zone


def number(flag: str, text: str) -> Decimal:
    if "," in text:
        raise wrong(flag, "files.flag_decimal_point", text=quote(text))
    try:
        return parse_number(text.strip(), "point")
    except CellError as error:
        raise wrong(flag, error.message) from None


def from_zero(flag: str, text: str, what: Message, most: int) -> Decimal:
    value = number(flag, text)
    if not 0 <= value <= most:
        raise wrong(flag, "files.flag_from_zero", what=what, most=most, text=text)
    return value


def amount(flag: str, text: str, places: int = 6, *, positive: bool = False) -> Decimal:
    """Read a market's quantity, which is not negative and has no more decimals than `places`."""
    value = from_zero(flag, text, Message("market.a_number"), _MOST_AMOUNT)
    if positive and not value:
        raise wrong(flag, "market.flag_above_zero")
    if value.scaleb(places) % 1 or (not places and "." in text):  # 25.000 may mean 25000
        code = "market.flag_decimals" if places else "market.flag_whole_euros"
        raise wrong(flag, code, places=places, text=text)
    return Decimal(f"{value:f}")


def power_kw(flag: str, text: str) -> Decimal:
    kw = number(flag, text)
    if not 0 < kw <= MAX_KW:
        raise wrong(flag, "files.flag_power", most=MAX_KW, text=text)
    return kw


def tariff(text: str) -> Tariff:
    try:
        return Tariff(text.replace(" ", "").upper())
    except ValueError:
        raise wrong("--tariff", "files.flag_tariff", text=quote(text), tariffs=Tariff) from None


def order_settings(*, netting: bool = False) -> OrderSettings:
    """Return the order settings that `serve` would have. Slow to import, so only if any are set."""
    if not Path("relevo.toml").exists() and not any(n.startswith("RELEVO_") for n in os.environ):
        return OrderSettings(netting=netting)
    from gateway.runtime import settings

    return settings.load(netting=netting or None).order_settings


def wrong(flag: str, code: str | Message, /, **arguments: object) -> InvalidError:
    """Return the error of a flag, from a ready message or from a message's code and arguments."""
    message = code if isinstance(code, Message) else Message(code, **arguments)
    return InvalidError("bad_option", Message("files.labelled", label=flag, message=message))


def _instant(flag: str, text: str) -> datetime:
    try:
        return parse_instant(text)
    except ValueError as error:
        raise wrong(flag, "files.full_stop", reason=error.args[0]) from None
