"""Whether an hour had communications. Orden IET/2013/2013, 9.7; the measure is ours."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from gateway.core.periods import HOUR, Period, madrid_months
from gateway.interruptibility.contracts.rules.presets import PRESETS, Preset
from gateway.metering.rules.power_readings import HOUR_US

# A site contracted at less could never keep a block available.
SMALLEST_BLOCK_KW = min(terms.block_kw for p in PRESETS.values() for terms in p.products.values())
_BACKLOG = 24 * HOUR  # the time that a month's last readings have to arrive


def sealed_to(now: datetime) -> datetime:
    """Return the start of the first month whose hours late readings may still mend."""
    return madrid_months(Period(now - _BACKLOG, now))[0].start


def longest_gap(offsets_us: Sequence[int]) -> timedelta:
    """Return an hour's longest gap, from its readings' offsets in order. Its ends count."""
    edges = pairwise([0, *offsets_us, HOUR_US])
    return timedelta(microseconds=max(later - earlier for earlier, later in edges))


def has_communications(gap: timedelta | None, preset: Preset) -> bool:
    """Say whether an hour's longest gap is short enough. None is an hour with no readings."""
    return gap is not None and gap <= timedelta(seconds=preset.communications_gap_seconds)
