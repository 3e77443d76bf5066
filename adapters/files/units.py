"""The units in which files give energy and power."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from gateway.rules.periods import HOUR

_SECOND = timedelta(seconds=1)


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    scale: Decimal  # to kWh or kW
    is_energy: bool

    def kwh(self, value: Decimal, length: timedelta) -> Decimal:
        """Give the energy of a period. A power is the mean over it."""
        if self.is_energy:
            return value * self.scale
        return value * self.scale * (length // _SECOND) / (HOUR // _SECOND)

    def kw(self, value: Decimal, length: timedelta) -> Decimal:
        """Give the mean power of a period."""
        if self.is_energy:
            return value * self.scale * (HOUR // _SECOND) / (length // _SECOND)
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
