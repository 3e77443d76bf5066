"""The units in which files give energy and power."""

from dataclasses import dataclass
from decimal import Decimal

_SECONDS_IN_HOUR = 3600


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    scale: Decimal  # to kWh or kW
    is_energy: bool

    def kwh(self, value: Decimal, seconds: int) -> Decimal:
        """Give the energy of a period. A power is the mean over it."""
        if self.is_energy:
            return value * self.scale
        return value * self.scale * seconds / _SECONDS_IN_HOUR

    def kw(self, value: Decimal, seconds: int) -> Decimal:
        """Give the mean power of a period."""
        if self.is_energy:
            return value * self.scale * _SECONDS_IN_HOUR / seconds
        return value * self.scale


UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("Wh", Decimal("0.001"), is_energy=True),
        Unit("kWh", Decimal(1), is_energy=True),
        Unit("MWh", Decimal(1000), is_energy=True),
        Unit("W", Decimal("0.001"), is_energy=False),
        Unit("kW", Decimal(1), is_energy=False),
        Unit("MW", Decimal(1000), is_energy=False),
    )
}
UNIT_NAMES = "Wh, kWh, MWh, W, kW or MW"
