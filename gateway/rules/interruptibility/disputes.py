"""Does anything else that is known gainsay an order's five-minute figures?

A provider sends its own records, so they must not settle a verdict against other evidence.
"""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from gateway.rules.interruptibility.executions import RECORD
from gateway.rules.interruptibility.records import Metering, Power, mean_kw
from gateway.rules.metering import Source
from gateway.rules.periods import Period

_MARGIN = Decimal("1.05")  # two instruments never quite agree


class Dispute(NamedTuple):
    period: Period
    power: Power


def dispute(
    powers: Mapping[Period, Power | None], pmax_kw: Decimal, metering: Metering
) -> Dispute | None:
    """The highest figure that shows an excess which `powers` do not. Fiscal records stand."""
    found = []
    for other in _other_figures(powers, metering):
        covered = [power for period, power in powers.items() if period.overlaps(other.period)]
        if all(power and power.source is Source.METER for power in covered):
            continue
        most_kw = max([pmax_kw, *(power.kw for power in covered if power)])
        is_exact = other.power.is_record and most_kw == pmax_kw
        if other.power.kw > (most_kw if is_exact else most_kw * _MARGIN):
            found.append(other)
    return max(found, key=lambda each: each.power.kw, default=None)


def _other_figures(powers: Mapping[Period, Power | None], metering: Metering) -> Iterator[Dispute]:
    """Telemetry, longer readings, and records that the provider has since replaced."""
    if not powers:
        return
    judged = Period(min(powers).start, max(powers).end)
    for period in powers:
        if power := metering.by_telemetry(period):
            yield Dispute(period, power)
    corrected = {reading.period: reading for reading in metering.fiscal if not reading.estimated}
    for source, readings in (
        (Source.METER, corrected.values()),
        (Source.INTERVAL, metering.reported),
    ):
        for r in readings:
            if judged.covers(r.period) and r.period.length >= RECORD and not r.estimated:
                yield Dispute(r.period, Power(mean_kw(r.kwh, r.period), source))
