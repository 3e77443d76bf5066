"""What is shown of a running order. It is a guide: only the verification gives a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from gateway.registry.rules.tariffs import Tariff

# What some sites with the same losses drew: their tariff, own coefficient, kW and number.
Group = tuple[Tariff, Decimal | None, Decimal, int]


class Outlook(StrEnum):
    NOT_STARTED = "not_started"
    ON_TRACK = "on_track"
    UNKNOWN = "unknown"
    HEADING_FOR_FAILURE = "heading_for_failure"
    ALLOWANCE_SPENT = "allowance_spent"
    LIMIT_EXCEEDED = "limit_exceeded"  # in an interruption, which has no allowance
    GENERATION_SHORT = "generation_short"
    VOID = "void"


@dataclass(frozen=True, slots=True)
class Draw:
    """The mean power at busbars of the sites that are known. The unit drew at least this."""

    start: datetime
    end: datetime
    known_kw: Decimal | None  # None when no site is known
    sites_unknown: int

    @property
    def busbar_kw(self) -> Decimal | None:
        return None if self.sites_unknown else self.known_kw


@dataclass(frozen=True, slots=True)
class Quarter:
    start: datetime
    end: datetime
    programme_kw: Decimal | None
    ceiling_kw: Decimal | None
    draw: Draw | None  # once it has ended

    @property
    def is_exceeded(self) -> bool:
        known_kw = self.draw.known_kw if self.draw else None
        return known_kw is not None and self.ceiling_kw is not None and known_kw > self.ceiling_kw


@dataclass(frozen=True, slots=True)
class Progress:
    outlook: Outlook
    allowance_kwh: Decimal
    spent_kwh: Decimal | None = None  # in the quarter-hours that have ended
    projected_kwh: Decimal | None = None  # at the end, if the unit goes on as it is
    complete: bool = True  # if not, those two take what is unknown at nothing
    quarters: Sequence[Quarter] = ()
    samples: Sequence[Draw] = ()

    @property
    def spent_percent(self) -> Decimal | None:
        return self._of_allowance(self.spent_kwh)

    @property
    def projected_percent(self) -> Decimal | None:
        return self._of_allowance(self.projected_kwh)

    def _of_allowance(self, kwh: Decimal | None) -> Decimal | None:
        return kwh * 100 / self.allowance_kwh if kwh is not None and self.allowance_kwh else None
