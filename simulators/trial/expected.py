"""The verdict that a unit has earned, from its own meters and without the gateway's rules."""

from collections.abc import Sequence
from dataclasses import dataclass

from gateway.core.periods import Period
from simulators.client import Json
from simulators.control import Installation

_TOLERANCE = 0.05  # of the energy ordered
_ENERGY_AGREES_WITHIN = 0.005  # counters are rounded, and a mean of powers is no exact integral


@dataclass(frozen=True, slots=True)
class Expected:
    verdict: str
    metered_kwh: list[float | None]  # in each quarter-hour; None where a meter was silent

    def objection(self, verification: Json) -> str | None:
        """Say what is wrong with a verdict or its energy, which lost readings may change alone."""
        if verification["verdict"] != self.verdict:
            return f"it is {verification['verdict']}, and should be {self.verdict}"
        found = [None if p["sites_unknown"] else p["metered_kwh"] for p in verification["periods"]]
        if len(found) != len(self.metered_kwh) or not all(map(_agree, found, self.metered_kwh)):
            return f"it rests on {found} kWh, and its meters showed {self.metered_kwh}"
        return None


def expect(sites: Sequence[Installation], order: Period) -> Expected:
    """Work out a unit's verdict. A silent site is tried at zero, and at its contracted power."""
    unit = sites[0].unit
    least_short_kwh = most_short_kwh = 0.0
    metered: list[float | None] = []
    for quarter in order.quarters():
        heard = [each for each in sites if quarter not in each.meter.silent_quarters]
        silent = [each.site for each in sites if quarter in each.meter.silent_quarters]
        drawn_kwh = sum(
            s.meter.quarters_kwh[quarter] * s.site.busbar_factor(quarter) for s in heard
        )
        unknown_kwh = sum(site.contracted_kw / 4 * site.busbar_factor(quarter) for site in silent)
        ceiling_kwh = max(0, unit.programme_kw(quarter) - unit.firm_kw) / 4
        least_short_kwh += max(0, drawn_kwh - ceiling_kwh)
        most_short_kwh += max(0, drawn_kwh + unknown_kwh - ceiling_kwh)
        at_meters_kwh = sum(each.meter.quarters_kwh[quarter] for each in heard)
        metered.append(None if silent else round(at_meters_kwh, 3))
    allowed_kwh = _TOLERANCE * unit.firm_kw * order.length.total_seconds() / 3600
    if least_short_kwh >= allowed_kwh:
        return Expected("failed", metered)
    return Expected("passed" if most_short_kwh < allowed_kwh else "unverifiable", metered)


def _agree(found: float | None, expected: float | None) -> bool:
    if found is None or expected is None:
        return found is expected
    return abs(found - expected) <= _ENERGY_AGREES_WITHIN * expected + 0.01
