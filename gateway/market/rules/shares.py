"""Sharing a sum of money so that no cent is lost or made."""

from collections.abc import Sequence
from decimal import Decimal
from math import lcm


def share_out(total_eur: Decimal, weights: Sequence[Decimal]) -> list[Decimal]:
    """Round each share down. The cents left go to the largest remainders, the first on a tie."""
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale = lcm(*{denominator for _, denominator in ratios})
    whole = [numerator * (scale // denominator) for numerator, denominator in ratios]
    cents, total = int(total_eur * 100), sum(whole)
    parts = [divmod(cents * weight, total) for weight in whole]
    shares = [share for share, _ in parts]
    for at in sorted(range(len(parts)), key=lambda at: -parts[at][1])[: cents - sum(shares)]:
        shares[at] += 1
    return [Decimal(share).scaleb(-2) for share in shares]
