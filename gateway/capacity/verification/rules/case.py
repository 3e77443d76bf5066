"""What a capacity order is judged on. Each revision of its verdict stores one of these."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from gateway.core.order_settings import OrderSettings
from gateway.core.periods import HOUR, Period, floor
from gateway.metering.rules.meter_readings import Consumption
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.verification import Direction, Flag
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors
from gateway.schedules.rules.programmes import Baseline

_NOTHING_KNOWN = Consumption()


@dataclass(frozen=True, slots=True)
class Case:
    """Everything that a verdict depends on.

    To deliver, `reduce_kw` is the power asked for, and `consumption` what each site delivered.
    """

    period: Period
    reduce_kw: Decimal
    baseline: Baseline  # may also hold the hour before issue
    sites: Sequence[Site]
    consumption: Mapping[str, Consumption]  # by site code; also around the order, and on like days
    parameters: OrderSettings = field(default_factory=OrderSettings)
    k: KFactors = field(default_factory=KFactors)
    issued_at: datetime | None = None
    direction: Direction = Direction.REDUCE
    other_orders: Sequence[Period] = ()  # the unit's, around this one and on like days
    # By quarter-hour, the contracted power of the sites that left after the programme was sent.
    departed_kw: Mapping[datetime, Decimal] = field(default_factory=dict)
    # Each period's metered kWh, for every time that the order's failure has been final.
    final_failures: Collection[Sequence[Decimal | None]] = ()
    has_doubted_cups: bool = False  # staff have not confirmed a CUPS, for some of the time read
    lacks_like_days: bool = False  # they are many, so they are read only if a pass turns on them
    is_thermal_test: bool = False
    is_void: bool = False  # it was withdrawn before a quarter-hour of it had ended
    flags: frozenset[Flag] = frozenset()  # of the order itself
    decision: Decision | None = None

    def of_site(self, code: str) -> Consumption:
        return self.consumption.get(code, _NOTHING_KNOWN)


def hour_before(issued_at: datetime) -> Period:
    """Return the last four quarter-hours that had ended when an order was issued."""
    return Period(floor(issued_at) - HOUR, floor(issued_at))
