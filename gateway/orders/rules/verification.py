"""What the verification of a capacity order consists of. Capacity procedure, 12.3.b and 12.4."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, QUARTER, Period, floor
from gateway.metering.rules.meter_readings import Energy, Rival
from gateway.orders.rules.finality import Wait
from gateway.schedules.rules.programmes import Baseline, Planned, Receipt

ZERO = Decimal(0)
ONE = Decimal(1)
UNBOUNDED = Decimal("Infinity")


class Verdict(StrEnum):
    PENDING = "pending"
    PASSED = "passed"
    FAILED = "failed"
    UNVERIFIABLE = "unverifiable"
    VOID = "void"


class Direction(StrEnum):
    """What an order asks: to consume less or, in a generating unit's test, to deliver energy."""

    REDUCE = "reduce"
    DELIVER = "deliver"


class Flag(StrEnum):
    """What an operator sees before deciding a verdict. Some keep it from being final."""

    LATE_NOTICE = "late_notice"
    DECLINED = "declined"
    UNAVAILABLE = "unavailable"
    PROGRAMME_MISSING = "programme_missing"
    PROGRAMME_INCORRECT = "programme_incorrect"
    PROGRAMME_INFLATED = "programme_inflated"
    PROGRAMME_STALE = "programme_stale"
    PROGRAMME_ANNULLED = "programme_annulled"
    METERING_MISSING = "metering_missing"
    METERING_SUSPECT = "metering_suspect"
    METERING_CONFLICT = "metering_conflict"
    HOURLY_METERING = "hourly_metering"
    RECORDS_DISPUTED = "records_disputed"
    HIDDEN_UNAVAILABILITY = "hidden_unavailability"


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

    @property
    def allowance_kwh(self) -> Decimal:
        return self.volume_kwh * self.parameters.tolerance_percent / 100


def void(
    reduce_kw: Decimal, parameters: OrderSettings, direction: Direction = Direction.REDUCE
) -> Verification:
    """The verification of an order that was cancelled, or released before a quarter-hour ended."""
    return Verification(Verdict.VOID, (), reduce_kw, ZERO, parameters, direction=direction)


def pending(
    period: Period,
    reduce_kw: Decimal,
    baseline: Baseline,
    parameters: OrderSettings,
    direction: Direction = Direction.REDUCE,
) -> Verification:
    """What can be said of an order before it ends: its volume and its ceilings."""
    target_kwh = reduce_kw / 4 if direction is Direction.DELIVER else None
    periods = [
        _unmeasured(quarter, baseline.get(quarter.start), reduce_kw, target_kwh)
        for quarter in _quarter_periods(period)
    ]
    missing = any(p.lacks_programme for p in periods)
    return Verification(
        Verdict.PENDING,
        (Wait.FISCAL_READINGS,),
        reduce_kw,
        reduce_kw * period.hours,
        parameters,
        flags=frozenset([Flag.PROGRAMME_MISSING] if missing else []),
        periods=tuple(periods),
        direction=direction,
    )


def ceiling_kw(programme_kw: Decimal, reduce_kw: Decimal) -> Decimal:
    """The most that a unit may draw at busbars while it is under an order."""
    return max(ZERO, programme_kw - reduce_kw)


def hour_before(issued_at: datetime) -> Period:
    """The last four quarter-hours that had ended when an order was issued."""
    return Period(floor(issued_at) - HOUR, floor(issued_at))


@lru_cache(maxsize=64)  # the orders of a shift all have the same
def _quarter_periods(period: Period) -> tuple[Period, ...]:
    return tuple(Period(start, start + QUARTER) for start in period.quarters())


def _unmeasured(
    quarter: Period, planned: Planned | None, reduce_kw: Decimal, target_kwh: Decimal | None
) -> PeriodFigures:
    """As `figures.of_period` with no sites, in a third of the time: a plan shows thousands."""
    programme_kwh = None if planned is None else planned.kw / 4
    ceiling_kwh = None if planned is None else ceiling_kw(planned.kw, reduce_kw) / 4
    receipts = (planned.receipt,) if planned and planned.receipt else ()
    return PeriodFigures(
        quarter, programme_kwh, ceiling_kwh, receipts, ONE, (), ZERO, ZERO, 0, target_kwh
    )
