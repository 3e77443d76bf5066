"""The numbers of settlement, tests and guarantees. Each is a setting."""

from dataclasses import dataclass
from decimal import Decimal

from gateway.core.tax_details import TaxDetails


@dataclass(frozen=True, slots=True)
class SettlementSettings:
    """A closed statement keeps its figures. A later change shows as a resettlement."""

    # Money: Orden TED/966/2026, articles 20 and 27
    availability_penalty_factor: Decimal = Decimal("1.2")
    activation_penalty_factor: Decimal = Decimal("1.2")
    bill_penalties_monthly: bool = False
    count_ordered_hours: bool = True  # in availability
    # Invoices: RD 1619/2012, article 6
    operator_name: str | None = None
    operator_tax_id: str | None = None
    operator_address: str | None = None
    vat_percent: Decimal = Decimal(21)
    # The calendar, in working days of the next month: capacity procedure, 13.1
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

    @property
    def operator(self) -> TaxDetails:
        return TaxDetails(self.operator_name, self.operator_tax_id, self.operator_address)
