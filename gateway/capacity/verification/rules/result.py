"""The figures that a capacity order's verdict consists of. Capacity procedure, 12.3.b and 12.4."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.metering.rules.meter_readings import Energy, Rival
from gateway.orders.rules.finality import Wait
from gateway.orders.rules.verification import ZERO, Direction, Flag, Verdict
from gateway.schedules.rules.programmes import Receipt

UNBOUNDED = Decimal("Infinity")


class SiteFigures(NamedTuple):
    """One site in one period. Its energies are None when any part of them is unknown."""

    site: str
    energies: tuple[Energy, ...]  # the known ones
    metered_kwh: Decimal | None
    loss_percent: Decimal
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    contracted_busbar_kwh: Decimal

    @property
    def busbar_kwh(self) -> Decimal | None:
        return None if self.metered_kwh is None else self.busbar_low_kwh


class PeriodFigures(NamedTuple):
    """One quarter-hour, or one clock hour compared as a whole.

    The low busbar figure takes each unknown site at nothing; the high one at its highest
    contracted power.
    """

    period: Period
    programme_kwh: Decimal | None
    ceiling_kwh: Decimal | None
    receipts: tuple[Receipt, ...]
    k: Decimal
    sites: tuple[SiteFigures, ...]
    busbar_low_kwh: Decimal
    busbar_high_kwh: Decimal
    sites_unknown: int
    target_kwh: Decimal | None = None  # what must be delivered, in place of a programme and ceiling

    @property
    def metered_kwh(self) -> Decimal | None:
        if self.sites_unknown:
            return None
        return sum((site.metered_kwh or ZERO for site in self.sites), ZERO)

    @property
    def lacks_programme(self) -> bool:
        return self.programme_kwh is None and self.target_kwh is None

    @property
    def counts(self) -> bool:
        """A zero programme complies whatever is metered; a missing one cannot be compared."""
        return bool(self.programme_kwh or self.target_kwh)

    @property
    def least_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_high_kwh if self.target_kwh else self.busbar_low_kwh)

    @property
    def most_excess_kwh(self) -> Decimal:
        return self.excess_kwh(self.busbar_low_kwh if self.target_kwh else self.busbar_high_kwh)

    def excess_kwh(self, busbar_kwh: Decimal) -> Decimal:
        """Consumption over the ceiling, or output under the target. Negative where it did more."""
        if self.target_kwh is not None:
            return self.target_kwh - busbar_kwh
        if not self.counts or self.ceiling_kwh is None:
            return ZERO
        return busbar_kwh - self.ceiling_kwh


class Conflict(NamedTuple):
    """What a source that does not count would make of an order."""

    source: Rival
    verdict: Verdict
    shortfall_kwh: Decimal


@dataclass(frozen=True, slots=True)
class Verification:
    verdict: Verdict
    waiting_for: tuple[Wait, ...]
    reduce_kw: Decimal
    volume_kwh: Decimal
    allowance_kwh: Decimal
    parameters: OrderSettings
    shortfall_kwh: Decimal | None = None  # with every unknown in the unit's favour
    shortfall_high_kwh: Decimal | None = None  # None when it has no bound
    delivered_kwh: Decimal | None = None
    flags: frozenset[Flag] = frozenset()
    periods: tuple[PeriodFigures, ...] = ()
    direction: Direction = Direction.REDUCE
    conflicts: tuple[Conflict, ...] = ()
    rests_on_like_days: bool = False  # a pass that the hours around it do not bear out

    @property
    def final(self) -> bool:
        return not self.waiting_for
