"""Reading the market's quantities, such as prices and powers, from flags."""

from decimal import Decimal
from typing import overload

from gateway.cli import flags
from gateway.core.messages import Message

_MOST = 10**12


@overload
def amount(flag: str, text: str, places: int = ..., *, positive: bool = ...) -> Decimal: ...
@overload
def amount(flag: str, text: None, places: int = ..., *, positive: bool = ...) -> None: ...
def amount(
    flag: str, text: str | None, places: int = 6, *, positive: bool = False
) -> Decimal | None:
    """Read a flag's number, which is not negative and has no more decimals than `places`."""
    if text is None:
        return None
    value = flags.from_zero(flag, text, Message("market.a_number"), _MOST)
    if positive and not value:
        raise flags.wrong(flag, "market.flag_above_zero")
    if value.scaleb(places) % 1 or (not places and "." in text):  # 25.000 may mean 25000
        code = "market.flag_decimals" if places else "market.flag_whole_euros"
        raise flags.wrong(flag, code, places=places, text=text)
    return Decimal(f"{value:f}")
