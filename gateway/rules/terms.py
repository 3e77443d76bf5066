"""The numbers of settlement, tests and guarantees. The texts are drafts, so each is a setting."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True)
class Terms:
    """A closed statement keeps its figures. A later change shows as a resettlement."""

    # Money: capacity procedure, 13.1 and 13.2
    availability_penalty_factor: Decimal = Decimal("1.2")
    activation_penalty_factor: Decimal = Decimal("1.2")
    bill_penalties_monthly: bool = False
    count_ordered_hours: bool = True  # in availability
    # The calendar, in working days of the next month: 13.1
    advance_working_day: int = 15
    claims_working_day: int = 18
    close_working_day: int = 20
    payment_working_days: int = 2
    # Testing units, in 12.4
    thermal_test_minutes: int = 180
    storage_test_minutes: int = 60
    thermal_idle_months: int = 3
    storage_idle_months: int = 2
    most_tests: int = 3
    # Standing: 6, 10, 14.2 and 15
    qualification_working_days: int = 15
    guarantee_working_days: int = 10
    barred_auctions: int = 2
