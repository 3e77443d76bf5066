"""When a unit's availability can require a payment guarantee. Capacity procedure, 14.2.1."""

from collections.abc import Sequence

from gateway.core.periods import Period
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules.statements import SettlementPeriod

FEWEST_STRESS_MONTHS = 2


def stress_months(stress: Sequence[Period], closed: SettlementPeriod) -> list[Period]:
    """Return the span of the stress hours of each month of the year, up to the closed one."""
    spans = [month.span for month in closed.months[: closed.month]]
    return [
        Period(inside[0].start, inside[-1].end)
        for span in spans
        if (inside := [shared for period in stress if (shared := period.intersection(span))])
    ]


def has_served_enough(unit: UnitHistory, months: Sequence[Period]) -> bool:
    """Say whether a unit has had an award in enough of those months."""
    served = 0
    for month in months:
        served += any(unit.awards_during(month))
        if served == FEWEST_STRESS_MONTHS:
            return True
    return False
