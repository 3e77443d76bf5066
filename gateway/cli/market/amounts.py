"""The market's quantities, as flags."""

from decimal import Decimal
from typing import overload

from gateway.cli import flags

_MOST = 10**12


@overload
def amount(flag: str, text: str, places: int = ..., *, positive: bool = ...) -> Decimal: ...
@overload
def amount(flag: str, text: None, places: int = ..., *, positive: bool = ...) -> None: ...
def amount(
    flag: str, text: str | None, places: int = 6, *, positive: bool = False
) -> Decimal | None:
    """A number that is not negative, with no more decimals than `places`."""
    if text is None:
        return None
    value = flags.from_zero(flag, text, "a number", _MOST)
    if positive and not value:
        raise flags.wrong(flag, "give a number above 0.")
    if value.scaleb(places) % 1 or (not places and "." in text):  # 25.000 may mean 25000
        wanted = f"at most {places} decimals" if places else "whole euros, with digits alone"
        raise flags.wrong(flag, f"give {wanted}, not {text}.")
    return Decimal(f"{value:f}")
