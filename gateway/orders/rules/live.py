"""The power that is being delivered at this moment, by one order or by many."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from gateway.orders.rules.verification import ZERO


@dataclass(frozen=True, slots=True)
class Live:
    """If the unknown part is obeyed, `delivered_kw + unknown_kw` is being delivered."""

    delivered_kw: Decimal | None  # by the sites that report, even beyond the order; None if none do
    unknown_kw: Decimal  # ordered power whose delivery is not known
    as_of: datetime | None  # None until it is first measured
    # The rest are of one order, and None in a total.
    power_kw: Decimal | None = None  # what the unit draws or generates, if every site is known
    limit_kw: Decimal | None = None  # its ceiling, Pmax or target
    programme_kw: Decimal | None = None

    @property
    def high_kw(self) -> Decimal:
        return (self.delivered_kw or ZERO) + self.unknown_kw


def total(parts: Sequence[Live], now: datetime) -> Live:
    """Add up running orders. The sum is as old as its oldest part, and no orders deliver zero."""
    if not parts:
        return Live(ZERO, ZERO, now)
    known_kw = [part.delivered_kw for part in parts if part.delivered_kw is not None]
    return Live(
        sum(known_kw, ZERO) if known_kw else None,
        sum((part.unknown_kw for part in parts), ZERO),
        min((part.as_of for part in parts if part.as_of), default=None),
    )
