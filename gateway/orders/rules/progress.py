"""What is shown of a running order. It is a guide: only the verification gives a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from gateway.orders.rules.live import Live
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import Tariff

FEW = Decimal("0.2")  # of a unit may be silent, and still leave it a good outlook


class Group(NamedTuple):
    """An order's sites that have the same losses, with each one's power at its meter."""

    tariff: Tariff | None
    loss_percent: Decimal | None  # their own, in place of the tariff's
    site_ids: Sequence[int]
    weights: Sequence[float]
    kw: Sequence[float | None]

    def loss_percent_at(self, quarter: datetime) -> Decimal:
        return Site("", self.tariff, loss_percent=self.loss_percent).loss_percent_at(quarter)


class SiteOverLimit(NamedTuple):
    site: str
    kw: float  # at its meter, as is its limit
    limit_kw: float
    over_kw: float


class Outlook(StrEnum):
    NOT_STARTED = "not_started"
    ON_TRACK = "on_track"
    ON_TRACK_WHERE_KNOWN = "on_track_where_known"  # what is silent could yet make it fail
    UNKNOWN = "unknown"
    HEADING_FOR_FAILURE = "heading_for_failure"
    ALLOWANCE_SPENT = "allowance_spent"
    LIMIT_EXCEEDED = "limit_exceeded"  # in an interruption, which has no allowance
    GENERATION_SHORT = "generation_short"
    VOID = "void"

    @property
    def is_bad(self) -> bool:
        failed = (Outlook.ALLOWANCE_SPENT, Outlook.LIMIT_EXCEEDED, Outlook.GENERATION_SHORT)
        return self is Outlook.HEADING_FOR_FAILURE or self in failed


@dataclass(frozen=True, slots=True)
class OrderState:
    """The little of a running order's progress that lists and totals need."""

    live: Live
    outlook: Outlook
    is_failing: bool = False  # the outlook is bad, and that is no passing spike
    is_fresh: bool = True  # or else the worker has not measured it lately

    @property
    def is_seen_to_comply(self) -> bool:
        """Say whether nothing looks bad, and most of it is measured. Its past may have gaps."""
        live = self.live
        if live.delivered_kw is None or self.outlook.is_bad:
            return False
        return live.unknown_kw <= live.high_kw * FEW


@dataclass(frozen=True, slots=True)
class Draw:
    """The mean power at busbars of the sites that are known. The unit drew at least this."""

    start: datetime
    end: datetime
    known_kw: Decimal | None  # None when no site is known
    sites_unknown: int
    silent_share: Decimal = Decimal(0)  # those sites' part of the unit's weight, where it is known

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
    complete: bool = True  # if not, those take a few silent sites at their limits, or else at zero
    quarters: Sequence[Quarter] = ()
    samples: Sequence[Draw] = ()
    projected_high_kwh: Decimal | None = None  # if a few silent sites reduce nothing
    live: Live | None = None  # while it runs
    sites_over_limit: Sequence[SiteOverLimit] = ()  # the worst, first
    sites_over_limit_count: int = 0

    @property
    def spent_percent(self) -> Decimal | None:
        return self._of_allowance(self.spent_kwh)

    @property
    def projected_percent(self) -> Decimal | None:
        return self._of_allowance(self.projected_kwh)

    @property
    def projected_high_percent(self) -> Decimal | None:
        return self._of_allowance(self.projected_high_kwh)

    def _of_allowance(self, kwh: Decimal | None) -> Decimal | None:
        return kwh * 100 / self.allowance_kwh if kwh is not None and self.allowance_kwh else None
