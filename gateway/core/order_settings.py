"""The numbers of Orden TED/966/2026 and of the capacity procedure (draft), each as a setting."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Any


@dataclass(frozen=True, slots=True)
class OrderSettings:
    """An order keeps the settings in force when it was issued."""

    # Who takes part
    min_firm_kw: Decimal = Decimal(1000)  # articles 11.n and 11.o
    aggregation_site_max_kw: Decimal = Decimal(1000)  # a member's firm power is under it: 11.p
    stress_min_percent: Decimal = Decimal(5)
    stress_max_percent: Decimal = Decimal(10)
    stress_notice_weeks: int = 6
    # Activation
    notice_minutes: int = 180
    min_duration_minutes: int = 60
    min_counted_percent: Decimal = Decimal(10)
    ack_minutes: int = 15
    late_notice_seconds: int = 60
    k_margin: Decimal = Decimal("1.5")
    # Verification
    tolerance_percent: Decimal = Decimal(5)
    netting: bool = False
    programme_incorrect_percent: Decimal = Decimal(5)
    programme_inflated_percent: Decimal = Decimal(50)
    # A site's energy from its telemetry
    counter_gap_seconds: int = 120
    counter_stuck_seconds: int = 300
    counter_max_ratio: Decimal = Decimal(3)
    power_hold_seconds: int = 60
    power_coverage_percent: Decimal = Decimal(95)

    @property
    def notice(self) -> timedelta:
        return timedelta(minutes=self.notice_minutes)

    @property
    def min_duration(self) -> timedelta:
        return timedelta(minutes=self.min_duration_minutes)

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "OrderSettings":
        """Read the settings that an order kept. A setting newer than they are takes its default."""
        values: dict[str, Any] = {
            name: Decimal(value) if isinstance(value, str) else value
            for name, value in stored.items()
        }
        return OrderSettings(**values)
