"""A unit's programme (desglose): its planned power at busbars. Capacity procedure, 11.2."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from gateway.rules.errors import InvalidError
from gateway.rules.periods import Period, require_aligned, require_disjoint


@dataclass(frozen=True, slots=True)
class ProgrammePeriod:
    period: Period
    kw: Decimal


@dataclass(frozen=True, slots=True)
class Receipt:
    """Which programme a figure came from, and when Relevo received it."""

    programme_id: int
    received_at: datetime


class Planned(NamedTuple):
    """The programme of one quarter-hour."""

    kw: Decimal
    receipt: Receipt | None = None


# By the start of each quarter-hour. One that is absent has no programme.
Baseline = dict[datetime, Planned]


def check_programme(periods: Sequence[ProgrammePeriod]) -> None:
    if not periods:
        raise InvalidError("empty_programme", "The programme has no periods. Give at least one.")
    for entry in periods:
        require_aligned(entry.period)
        if entry.kw < 0:
            raise InvalidError(
                "negative_programme",
                f"The programme for {entry.period} is {entry.kw} kW. Give kw as zero or more.",
            )
    require_disjoint(entry.period for entry in periods)


def last_programme(
    received: Iterable[tuple[ProgrammePeriod, Receipt | None]], window: Period
) -> Baseline:
    """Give each quarter-hour of the window its last programme, from periods in order of receipt."""
    baseline: Baseline = {}
    for entry, receipt in received:
        if shared := entry.period.intersection(window):
            baseline |= dict.fromkeys(shared.quarters(), Planned(entry.kw, receipt))
    return baseline
