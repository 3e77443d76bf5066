"""Rounding: an amount is rounded once, half up to the cent, and totals add rounded amounts."""

import math
from decimal import Decimal
from fractions import Fraction

ZERO_EUR = Decimal("0.00")


def to_cents(exact: Fraction) -> Decimal:
    """Round half a cent away from zero, so that a penalty rounds as its pay would."""
    numerator, denominator = exact.as_integer_ratio()
    cents = (200 * abs(numerator) + denominator) // (2 * denominator)
    return Decimal(cents if numerator >= 0 else -cents).scaleb(-2)


def at_least(exact: Fraction | Decimal) -> float:
    """Write a line's input as JSON's number, rounded up if its digits do not fit.

    Round each input so that the amount grows. An amount that ends in exactly half a cent then
    rounds the same way from the inputs as from the exact figures.
    """
    shown = float(exact)
    return math.nextafter(shown, math.inf) if Fraction(str(shown)) < exact else shown


def at_most(exact: Fraction | Decimal) -> float:
    """Write a line's input as `at_least` does, but rounded down."""
    return 0.0 - at_least(-Fraction(exact))
