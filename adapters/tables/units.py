"""The units in which files give energy and power."""

from dataclasses import dataclass
from decimal import Decimal

from adapters.tables.findings import Findings, refusal
from adapters.tables.times.stamps import HOUR
from gateway.core.messages import Message


@dataclass(frozen=True, slots=True)
class Unit:
    name: str
    scale: Decimal  # to kWh or kW
    is_energy: bool

    def kwh(self, value: Decimal, seconds: int) -> Decimal:
        """Return the energy of a period. A power is the mean over it."""
        if self.is_energy:
            return value * self.scale
        return value * self.scale * seconds / HOUR

    def kw(self, value: Decimal, seconds: int) -> Decimal:
        """Return the mean power of a period."""
        if self.is_energy:
            return value * self.scale * HOUR / seconds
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
UNIT_NAMES = Message("files.unit_names")


def chosen_unit(
    stated: Unit | None, option: str | None, where: Message, line: int, findings: Findings
) -> Unit:
    """Return the unit that the option names, else the one stated in the place called `where`."""
    unit = UNITS[option.lower()] if option else stated
    if unit is None:
        raise refusal(
            "unknown_measure_unit.none", where=where, units=UNIT_NAMES, line=line, option="unit"
        )
    if stated and stated != unit:
        findings.warn("files.unit_overridden", where=where, stated=stated.name, unit=unit.name)
    return unit
