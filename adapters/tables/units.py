"""The units in which files give energy and power."""

from dataclasses import dataclass
from decimal import Decimal

from adapters.tables.findings import Findings, refusal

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


def chosen_unit(
    stated: Unit | None, option: str | None, where: str, line: int, findings: Findings
) -> Unit:
    """Give the unit that the option names, else the one stated in the place called `where`."""
    unit = UNITS[option.lower()] if option else stated
    if unit is None:
        raise refusal(
            "unknown_measure_unit",
            f"{where} gives no unit. Add it there, or set the unit option to {UNIT_NAMES}.",
            line=line,
            option="unit",
        )
    if stated and stated != unit:
        findings.warn(
            f"{where} says {stated.name}, but the values were read as {unit.name}, as the unit "
            "option says."
        )
    return unit
