"""Did the generation behind a supply point keep to its programme? PO 15.2, 4.1.5 and 7.2."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.rules.interruptibility.presets import Preset
from gateway.rules.interruptibility.records import Power, Telemetry
from gateway.rules.metering import Source
from gateway.rules.periods import HOUR, Period, floor


class SeriesKind(StrEnum):
    PROGRAMMES = "programmes"
    READINGS = "readings"  # hourly and fiscal


@dataclass(frozen=True, slots=True)
class Generation:
    """All that is known of it. Hourly figures are by the start of each hour."""

    programme_kw: Mapping[datetime, Decimal] = field(default_factory=dict)
    telemetry: Telemetry | None = None
    fiscal_kw: Mapping[datetime, Decimal] = field(default_factory=dict)
    earlier: Mapping[Period, Power] = field(default_factory=dict)  # as in `Metering`


@dataclass(frozen=True, slots=True)
class Output:
    """In the part of one clock hour that is judged."""

    period: Period
    programme_kw: Decimal | None
    least_kw: Decimal | None
    power: Power | None

    @property
    def is_met(self) -> bool | None:
        if self.least_kw == 0:
            return True
        if self.least_kw is None or self.power is None:
            return None
        return self.power.kw >= self.least_kw


def outputs(judged: Period, known: Generation, preset: Preset) -> list[Output]:
    found, hour = [], floor(judged.start, HOUR)
    while part := judged.intersection(Period(hour, hour + HOUR)):
        power = (known.telemetry.mean(part) if known.telemetry else None) or known.earlier.get(part)
        if power is None and hour in known.fiscal_kw:
            power = Power(known.fiscal_kw[hour], Source.METER)
        planned_kw = known.programme_kw.get(hour)
        least_kw = None if planned_kw is None else planned_kw * preset.generation_percent / 100
        found.append(Output(part, planned_kw, least_kw, power))
        hour += HOUR
    return found
