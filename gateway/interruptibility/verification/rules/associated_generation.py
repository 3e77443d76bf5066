"""Did the generation behind a supply point keep to its programme? PO 15.2, 4.1.5 and 7.2."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.core.periods import HOUR, Period, floor
from gateway.interruptibility.contracts.rules.presets import Preset
from gateway.interruptibility.verification.rules.records import MARGIN, Measured, Power, mean_kw
from gateway.metering.rules.meter_readings import Source


class SeriesKind(StrEnum):
    PROGRAMMES = "programmes"
    READINGS = "readings"  # hourly and fiscal


@dataclass(frozen=True, slots=True)
class Generation:
    """All that is known of the generation. Hourly figures are by the start of each hour."""

    programme_kw: Mapping[datetime, Decimal] = field(default_factory=dict)
    telemetry: Mapping[Period, Measured] = field(default_factory=dict)  # by `hour_parts`
    fiscal_kw: Mapping[datetime, Decimal] = field(default_factory=dict)
    earlier: Mapping[Period, Power] = field(default_factory=dict)  # as in `Metering`
    annulled: Collection[datetime] = ()  # the hours whose programme at issue has been annulled


@dataclass(frozen=True, slots=True)
class Output:
    """The generation in the part of one clock hour that is judged."""

    period: Period
    programme_kw: Decimal | None
    least_kw: Decimal | None
    power: Power | None
    rival: Power | None = None  # the other source, if that would change whether it is met
    programme_annulled: bool = False

    @property
    def is_met(self) -> bool | None:
        if self.least_kw == 0:
            return True
        if self.least_kw is None or self.power is None:
            return None
        return self.power.kw >= self.least_kw


def hour_parts(judged: Period) -> Iterator[Period]:
    hour = floor(judged.start, HOUR)
    while part := judged.intersection(Period(hour, hour + HOUR)):
        yield part
        hour += HOUR


def outputs(judged: Period, known: Generation, preset: Preset) -> list[Output]:
    found = []
    for part in hour_parts(judged):
        hour = floor(part.start, HOUR)
        planned_kw = known.programme_kw.get(hour)
        least_kw = None if planned_kw is None else planned_kw * preset.generation_percent / 100
        seen, fiscal_kw = _by_telemetry(part, least_kw, known), known.fiscal_kw.get(hour)
        output = Output(part, planned_kw, least_kw, seen, programme_annulled=hour in known.annulled)
        found.append(_output(output, fiscal_kw))
    return found


def _by_telemetry(part: Period, least_kw: Decimal | None, known: Generation) -> Power | None:
    """Return the output by telemetry. Later readings never take back a shortfall."""
    now = known.telemetry.get(part, Measured()).power
    earlier = known.earlier.get(part)
    if now and earlier and least_kw and earlier.kw < least_kw and earlier.kw * MARGIN < now.kw:
        return earlier
    return now or earlier


def _output(by_telemetry: Output, fiscal_kw: Decimal | None) -> Output:
    """Apply a fiscal reading: the figure of a whole hour, and the most that a part can hold."""
    seen, part = by_telemetry.power, by_telemetry.period
    if fiscal_kw is None:
        return by_telemetry
    if seen is None:
        return replace(by_telemetry, power=Power(fiscal_kw, Source.METER))
    most_kw = mean_kw(fiscal_kw, part)
    if part.length < HOUR and seen.kw <= most_kw:
        return by_telemetry
    metered = replace(by_telemetry, power=Power(most_kw, Source.METER))
    low_kw, high_kw = sorted((seen.kw, most_kw))
    disagree = metered.is_met is not by_telemetry.is_met and high_kw > low_kw * MARGIN
    return replace(metered, rival=seen if disagree else None)
