"""Rounding: an amount is rounded once, half up to the cent, and totals add rounded amounts."""

import math
from collections.abc import Sequence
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


def share_out(total_eur: Decimal, weights: Sequence[Decimal]) -> list[Decimal]:
    """Share a sum exactly: spare cents go to the largest remainders, and the first on a tie."""
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale = math.lcm(*{denominator for _, denominator in ratios})
    whole = [numerator * (scale // denominator) for numerator, denominator in ratios]
    cents, total = int(total_eur * 100), sum(whole)
    parts = [divmod(cents * weight, total) for weight in whole]
    shares = [share for share, _ in parts]
    for at in sorted(range(len(parts)), key=lambda at: -parts[at][1])[: cents - sum(shares)]:
        shares[at] += 1
    return [Decimal(share).scaleb(-2) for share in shares]
